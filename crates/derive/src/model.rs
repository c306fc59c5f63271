//! Reads and checks the `#[fault(..)]` attributes.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::{
    Attribute, Data, DeriveInput, Error, Fields, Ident, Lit, LitStr, Member, Path, Result, Token,
    Type, ext::IdentExt, meta::ParseNestedMeta,
};

pub(crate) struct Model<'a> {
    /// The path of the `tower_faultline` crate.
    pub(crate) facade: Path,
    pub(crate) cases: Vec<Case<'a>>,
}

/// A variant, or the whole of a struct.
pub(crate) struct Case<'a> {
    /// `Self` or `Self::Variant`.
    pub(crate) path: TokenStream,
    pub(crate) options: Options,
    pub(crate) roles: Vec<(Member, Role)>,
    /// The only field, where this derive or thiserror is told that the case is transparent.
    pub(crate) inner: Option<(Member, &'a Type)>,
}

#[derive(Clone, Default)]
pub(crate) struct Options {
    pub(crate) status: Option<u16>,
    pub(crate) code: Option<Code>,
    pub(crate) error_type: Option<LitStr>,
    pub(crate) title: Option<LitStr>,
    pub(crate) message: Option<LitStr>,
    pub(crate) headers: Vec<(LitStr, LitStr)>,
    pub(crate) public: Option<Path>,
    pub(crate) transparent: Option<Path>,
    facade: Option<Path>,
}

#[derive(Clone)]
pub(crate) enum Code {
    Text(LitStr),
    Number(i64),
}

/// What a field gives to the fault.
pub(crate) enum Role {
    Extension(String),
    RetryAfter,
}

impl<'a> Model<'a> {
    pub(crate) fn read(input: &'a DeriveInput) -> Result<Self> {
        if let Some(lifetime) = input.generics.lifetimes().next() {
            return refuse(lifetime, "a fault keeps its cause, so the error cannot borrow");
        }
        let mut own = Options::read(&input.attrs)?;
        let facade = own.facade.take().unwrap_or_else(|| syn::parse_quote!(::tower_faultline));
        let cases = match &input.data {
            Data::Struct(data) => vec![Case::read(quote!(Self), own, &input.attrs, &data.fields)?],
            Data::Enum(data) => {
                if let Some(transparent) = &own.transparent {
                    return refuse(transparent, "`transparent` belongs on a variant");
                }
                let cases = data.variants.iter().map(|variant| {
                    let (name, options) = (&variant.ident, Options::read(&variant.attrs)?);
                    if let Some(facade) = &options.facade {
                        return refuse(facade, "`crate` belongs on the enum");
                    }
                    let options = options.within(&own);
                    Case::read(quote!(Self::#name), options, &variant.attrs, &variant.fields)
                });
                cases.collect::<Result<_>>()?
            }
            Data::Union(data) => {
                return refuse(data.union_token, "`IntoFault` needs an enum or a struct");
            }
        };
        Ok(Self { facade, cases })
    }
}

impl<'a> Case<'a> {
    fn read(
        path: TokenStream,
        options: Options,
        attributes: &[Attribute],
        fields: &'a Fields,
    ) -> Result<Self> {
        let roles = roles(fields)?;
        let only = fields.members().zip(fields).next().filter(|_| fields.len() == 1);
        if let Some(transparent) = &options.transparent {
            if only.is_none() {
                return refuse(transparent, "`transparent` needs exactly one field");
            }
            if options.describes() || !roles.is_empty() {
                let why = "`transparent` takes the whole fault from the field, so it stands alone";
                return refuse(transparent, why);
            }
        }
        let hides_field = options.transparent.is_some()
            || attributes.iter().any(|attribute| {
                attribute.path().is_ident("error")
                    && attribute.parse_args::<Ident>().is_ok_and(|word| word == "transparent")
            });
        let inner = only.filter(|_| hides_field).map(|(member, field)| (member, &field.ty));
        Ok(Self { path, options, roles, inner })
    }
}

impl Options {
    /// Whether it sets any part of the fault.
    pub(crate) fn describes(&self) -> bool {
        let texts = [&self.error_type, &self.title, &self.message];
        self.status.is_some()
            || self.code.is_some()
            || self.public.is_some()
            || !self.headers.is_empty()
            || texts.iter().any(|text| text.is_some())
    }

    /// Takes from the enum what a variant does not set.
    fn within(self, outer: &Self) -> Self {
        if self.transparent.is_some() {
            return self;
        }
        let outer = outer.clone();
        let worded = self.message.is_some() || self.public.is_some();
        let (message, public) =
            if worded { (self.message, self.public) } else { (outer.message, outer.public) };
        Self {
            status: self.status.or(outer.status),
            code: self.code.or(outer.code),
            error_type: self.error_type.or(outer.error_type),
            title: self.title.or(outer.title),
            headers: if self.headers.is_empty() { outer.headers } else { self.headers },
            message,
            public,
            ..self
        }
    }

    fn read(attributes: &[Attribute]) -> Result<Self> {
        let mut own = Self::default();
        each_option(attributes, |meta, name| match name {
            "status" => once(&mut own.status, status(meta)?, meta),
            "code" => once(&mut own.code, code(meta)?, meta),
            "type" => once(&mut own.error_type, meta.value()?.parse()?, meta),
            "title" => once(&mut own.title, meta.value()?.parse()?, meta),
            "message" => once(&mut own.message, message(meta)?, meta),
            "header" => header(meta).map(|header| own.headers.push(header)),
            "public" => once(&mut own.public, flag(meta)?, meta),
            "transparent" => once(&mut own.transparent, flag(meta)?, meta),
            "crate" => once(&mut own.facade, meta.value()?.parse()?, meta),
            "extension" | "retry_after" => Err(meta.error(format!("`{name}` belongs on a field"))),
            _ => Err(meta.error(
                "expected `status`, `code`, `type`, `title`, `message`, `header`, `public`, \
                 `transparent` or `crate`",
            )),
        })?;
        match (&own.public, &own.message) {
            (Some(public), Some(_)) => {
                refuse(public, "`public` shows the `Display` text, which `message` replaces")
            }
            _ => Ok(own),
        }
    }
}

fn roles(fields: &Fields) -> Result<Vec<(Member, Role)>> {
    let mut roles = Vec::new();
    for (member, field) in fields.members().zip(fields) {
        each_option(&field.attrs, |meta, name| {
            let role = match (name, &field.ident) {
                ("extension", _) if meta.input.peek(Token![=]) => {
                    Role::Extension(meta.value()?.parse::<LitStr>()?.value())
                }
                ("extension", Some(name)) => Role::Extension(name.unraw().to_string()),
                ("extension", None) => {
                    return Err(meta.error("name this field's member: `extension = \"name\"`"));
                }
                ("retry_after", _) => flag(meta).map(|_| Role::RetryAfter)?,
                _ => return Err(meta.error("a field takes `extension` or `retry_after`")),
            };
            if roles.iter().any(|(_, known)| role.sets_the_same_as(known)) {
                return Err(meta.error("another field already sets this"));
            }
            roles.push((member.clone(), role));
            Ok(())
        })?;
    }
    Ok(roles)
}

impl Role {
    fn sets_the_same_as(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Extension(one), Self::Extension(other)) => one == other,
            (Self::RetryAfter, Self::RetryAfter) => true,
            _ => false,
        }
    }
}

fn each_option(
    attributes: &[Attribute],
    mut read: impl FnMut(&ParseNestedMeta<'_>, &str) -> Result<()>,
) -> Result<()> {
    attributes.iter().filter(|attribute| attribute.path().is_ident("fault")).try_for_each(|ours| {
        ours.parse_nested_meta(|meta| read(&meta, &meta.path.to_token_stream().to_string()))
    })
}

fn refuse<T>(at: impl ToTokens, why: &str) -> Result<T> {
    Err(Error::new_spanned(at, why))
}

fn once<T>(slot: &mut Option<T>, value: T, meta: &ParseNestedMeta<'_>) -> Result<()> {
    match slot.replace(value) {
        Some(_) => Err(meta.error(format!("`{}` is set twice", meta.path.to_token_stream()))),
        None => Ok(()),
    }
}

fn flag(meta: &ParseNestedMeta<'_>) -> Result<Path> {
    match meta.input.is_empty() || meta.input.peek(Token![,]) {
        true => Ok(meta.path.clone()),
        false => Err(meta.error(format!("`{}` takes no value", meta.path.to_token_stream()))),
    }
}

fn status(meta: &ParseNestedMeta<'_>) -> Result<u16> {
    let value = meta.value()?;
    let span = value.span();
    let number = value.parse::<syn::LitInt>().and_then(|number| number.base10_parse());
    (number.ok().filter(|status| (400..=599).contains(status)))
        .ok_or_else(|| Error::new(span, "the status must be a number from 400 to 599"))
}

fn code(meta: &ParseNestedMeta<'_>) -> Result<Code> {
    let value = meta.value()?;
    let span = value.span();
    match value.parse() {
        Ok(Lit::Str(text)) if !text.value().is_empty() => Ok(Code::Text(text)),
        Ok(Lit::Int(number)) => number.base10_parse().map(Code::Number),
        _ => Err(Error::new(span, "the code must be a string that is not empty, or an integer")),
    }
}

fn message(meta: &ParseNestedMeta<'_>) -> Result<LitStr> {
    let text: LitStr = meta.value()?.parse()?;
    let is_placeholder =
        |rest: &str| rest.split_once('}').is_some_and(|(name, _)| !name.contains([' ', '"', '\'']));
    if text.value().split('{').skip(1).any(is_placeholder) {
        return refuse(
            text,
            "`message` is fixed text; write fields in `#[error(..)]`, which a 4xx shows",
        );
    }
    Ok(text)
}

fn header(meta: &ParseNestedMeta<'_>) -> Result<(LitStr, LitStr)> {
    if !meta.input.peek(syn::token::Paren) {
        return Err(meta.error("expected `header(\"name\", \"value\")`"));
    }
    let pair;
    syn::parenthesized!(pair in meta.input);
    let (name, _, value): (LitStr, Token![,], LitStr) =
        (pair.parse()?, pair.parse()?, pair.parse()?);
    let in_token = |c: char| c.is_ascii_alphanumeric() || "!#$%&'*+-.^_`|~".contains(c);
    if name.value().is_empty() || !name.value().chars().all(in_token) {
        return refuse(name, "this is not a valid header name");
    }
    if value.value().chars().any(|c| c.is_ascii_control() && c != '\t') {
        return refuse(value, "this is not a valid header value");
    }
    Ok((name, value))
}
