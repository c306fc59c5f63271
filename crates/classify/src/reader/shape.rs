//! Lifting the message, code and param from a document, by the names that services give them.
//!
//! Only members with a role are read, so an echo of the caller's input or a private cause is not.

use std::{borrow::Cow, collections::BTreeSet, sync::LazyLock};

use http::{HeaderMap, StatusCode};
use tower_faultline_core::status::phrase;

use super::{
    fields::{self, Fields},
    own,
    role::{CODES, LISTS, MESSAGES, Role, STATUSES},
    text,
    tree::Json,
};

pub(super) const MAX_DEPTH: usize = 8;
pub(super) const MAX_ITEMS: usize = 16;

/// A code as the upstream wrote it.
#[derive(Clone, Copy, Debug)]
pub(super) enum RawCode<'a> {
    Text(&'a str),
    Number(i64),
}

impl<'a> RawCode<'a> {
    pub(super) fn of(value: &'a Json<'a>) -> Option<Self> {
        value.as_text().map(Self::Text).or_else(|| value.as_i64().map(Self::Number))
    }

    pub(super) fn name(self) -> Option<&'a str> {
        if let Self::Text(name) = self { Some(name) } else { None }
    }

    /// The 4xx or 5xx that it is the number of.
    pub(super) fn status(self) -> Option<StatusCode> {
        let number = match self {
            Self::Text(text) => text.parse().ok()?,
            Self::Number(number) => u16::try_from(number).ok()?,
        };
        StatusCode::from_u16(number).ok().filter(|_| (400..600).contains(&number))
    }
}

/// What an error says of itself, not yet redacted.
#[derive(Debug, Default)]
pub(super) struct Lifted<'a> {
    pub(super) message: Option<Cow<'a, str>>,
    pub(super) code: Option<RawCode<'a>>,
    pub(super) param: Option<&'a str>,
    pub(super) error_type: Option<&'a str>,
    pub(super) status: Option<StatusCode>,
    /// A `status` that is a name, such as `RESOURCE_EXHAUSTED`.
    pub(super) status_name: Option<&'a str>,
    /// It is a known shape, even if it says no more than its status.
    known: bool,
}

impl<'a> Lifted<'a> {
    pub(super) fn saying(message: Option<Cow<'a, str>>) -> Self {
        Self { message, ..Self::default() }
    }

    /// Takes what it lacks from `other`.
    fn fill(&mut self, other: Self) {
        if self.message.is_none() {
            self.message = other.message;
        }
        self.code = self.code.or(other.code);
        self.param = self.param.or(other.param);
        self.error_type = self.error_type.or(other.error_type);
        self.status = self.status.or(other.status);
        self.status_name = self.status_name.or(other.status_name);
        self.known |= other.known;
    }

    /// Takes what it lacks from what `find` gives, unless it has a message already.
    #[inline(always)]
    fn or_else(&mut self, find: impl FnOnce() -> Option<Self>) {
        if let Some(found) = self.message.is_none().then(find).flatten() {
            self.fill(found);
        }
    }

    fn if_it_speaks(self) -> Option<Self> {
        self.message.is_some().then_some(self)
    }
}

/// What `document` says, unless its shape is unknown. `refused` is whether its status is one that
/// validators answer with.
pub(super) fn lift<'a>(document: &'a Json<'a>, refused: bool) -> Option<(Lifted<'a>, Fields<'a>)> {
    let fields = fields::find(document, refused);
    let lifted = Search { fields: &fields }.any(document, 0);
    let said = lifted.known || lifted.message.is_some() || lifted.code.is_some();
    (said || !fields.is_empty()).then_some((lifted, fields))
}

struct Search<'s, 'a> {
    /// What these were read from gives no message, since theirs would not name the fields.
    fields: &'s Fields<'a>,
}

impl<'a> Search<'_, 'a> {
    fn any(&self, value: &'a Json<'a>, depth: usize) -> Lifted<'a> {
        match value {
            _ if depth > MAX_DEPTH => Lifted::default(),
            Json::Text(text) => Lifted::saying(text::readable(text)),
            _ if self.fields.came_from(value) => {
                // A field's type, such as "missing", is not the type of the error.
                let first = value.items().first().map(labels).unwrap_or_default();
                Lifted { error_type: None, ..first }
            }
            Json::List(items) => joined(items.iter().map(|item| self.any(item, depth + 1))),
            Json::Object(_) => self.object(value, depth),
            _ => Lifted::default(),
        }
    }

    fn object(&self, value: &'a Json<'a>, depth: usize) -> Lifted<'a> {
        let below = |inner: &'a Json<'a>| self.any(inner, depth + 1);
        let spoken = |inner: &'a Json<'a>| below(inner).if_it_speaks();
        let prose = |text: Option<&'a str>| Some(Lifted::saying(text::readable(text?)));
        let is_object = |error: &&Json<'_>| error.is_object();
        if let Some(error) =
            value.get(Role::Error).filter(is_object).filter(|_| value.members().len() == 1)
        {
            let mut error = below(error);
            error.known |= error.error_type.is_some();
            return error;
        }
        let mut lifted = labels(value);
        let title = value.text(Role::Title).filter(|title| !is_phrase(title));
        if own::is_problem(value) {
            // Its other members are the application's extensions, whatever they are called.
            let message = value.text(Role::Detail).or(title).map(Into::into);
            return Lifted { message, known: true, ..lifted };
        }
        lifted.known = value.has(&[Role::Title]) && lifted.status.is_some();

        let mut sentence = None;
        if let Some(error) = value.find(&[Role::Error], Json::as_text) {
            if is_phrase(error) || (own::is_flat(value) && own::kind_named(error).is_some()) {
                lifted.known = true;
            } else if is_name(error) {
                lifted.code = lifted.code.or(Some(RawCode::Text(error)));
            } else {
                sentence = Some(error);
            }
        }

        // A router's own message says only that its provider failed.
        let raw = value.get(Role::Metadata).and_then(|metadata| metadata.get(Role::Raw));
        lifted.message = raw.and_then(|raw| below(raw).message);

        let nested = value.find(&[Role::Error], |error| error.has_contents().then_some(error));
        let mut inner = nested.map(below);
        if let Some(mut inner) =
            inner.take_if(|_| depth == 0 || value.text(Role::Message).is_none())
        {
            inner.known |= inner.error_type.is_some();
            inner.fill(lifted);
            lifted = inner;
        }
        lifted.or_else(|| {
            let says_less = |said: &Json<'_>| sentence.and(said.as_text()).is_some_and(is_phrase);
            value.find(MESSAGES, |said| if says_less(said) { None } else { spoken(said) })
        });
        if lifted.message.is_some() {
            return lifted;
        }
        // OData and SOAP put the text beside its language.
        let localised = || value.named("value").or_else(|| value.named("text"));
        lifted.or_else(|| spoken(value.has(&[Role::Lang]).then(localised)??));
        lifted.or_else(|| inner?.if_it_speaks());
        lifted.or_else(|| prose(sentence));
        lifted.or_else(|| value.find(&[Role::Description, Role::Reason], spoken));
        lifted.or_else(|| prose(title));
        // What has a code and no message is the last resort.
        let mut coded = None;
        let mut spoken_or_coded = |found: Lifted<'a>| match found.message {
            Some(_) => Some(found),
            None => {
                coded = coded.take().or(found.code.is_some().then_some(found));
                None
            }
        };
        lifted.or_else(|| {
            value.find(LISTS, |list| spoken_or_coded(Lifted { error_type: None, ..below(list) }))
        });
        lifted.or_else(|| {
            value.find(&[Role::Envelope, Role::Status, Role::Data], |inner| {
                let found = is_envelope(inner).then(|| below(inner))?;
                // Without a message, a bare `code` may as well belong to the payload.
                if inner.has(&[Role::Error]) {
                    spoken_or_coded(found)
                } else {
                    found.if_it_speaks()
                }
            })
        });
        lifted.or_else(|| {
            let mut choices = value.get(Role::Choices)?.items().iter();
            choices.find_map(|choice| spoken(choice.get(Role::Error)?))
        });
        lifted.or_else(|| coded);
        lifted
    }
}

/// The messages of all, and the other members of the first.
fn joined<'a>(items: impl Iterator<Item = Lifted<'a>>) -> Lifted<'a> {
    let (mut first, mut messages) = (None, Vec::new());
    for mut item in items.take(MAX_ITEMS) {
        messages.extend(item.message.take().filter(|message| !messages.contains(message)));
        first.get_or_insert(item);
    }
    let message = (!messages.is_empty()).then(|| messages.join("; ").into());
    Lifted { message, ..first.unwrap_or_default() }
}

/// Whether a member that may as well be the payload has the marks of an error.
fn is_envelope(value: &Json<'_>) -> bool {
    let marks = [Role::Error, Role::Code, Role::ErrorCode, Role::Errors];
    value.find(&marks, Some).or_else(|| value.named("error_message")).is_some()
}

/// All but the message, from the object's own members.
fn labels<'a>(value: &'a Json<'a>) -> Lifted<'a> {
    let data = own::rpc_data(value);
    let ours = data.unwrap_or(value);
    let code = (data.and_then(|data| data.find(&[Role::Code], RawCode::of)))
        .or_else(|| value.find(CODES, RawCode::of))
        .or_else(|| value.get(Role::Extensions)?.find(&[Role::Code], RawCode::of))
        .or_else(|| exception_name(value.text(Role::Exception)?));
    let error_type = ours.find(&[Role::UpstreamType, Role::ErrorType, Role::Type], |name| {
        let says_nothing =
            |name: &str| matches!(name, "error" | "about:blank") || name.starts_with("response.");
        name.as_text().filter(|name| !says_nothing(name))
    });
    let in_source = || value.get(Role::Source)?.named("parameter")?.as_text();
    Lifted {
        code,
        param: ours.text(Role::Param).or_else(in_source),
        error_type,
        status: ours.find(STATUSES, |status| RawCode::of(status)?.status()),
        status_name: value.text(Role::Status),
        ..Lifted::default()
    }
}

pub(super) fn code_in_headers(headers: &HeaderMap) -> Option<RawCode<'_>> {
    let names_code = |name: &str| matches!(name, "x-amzn-errortype" | "x-ms-error-code");
    let mut values = headers.iter().filter(|(name, _)| names_code(name.as_str()));
    values.find_map(|(_, value)| exception_name(value.to_str().ok()?))
}

/// The name in `namespace#Name:address`.
fn exception_name(text: &str) -> Option<RawCode<'_>> {
    let name = text.split([':', ',']).next()?.rsplit('#').next()?.trim();
    is_name(name).then_some(RawCode::Text(name))
}

/// Whether `text` is meant for a program, as `invalid_grant` is.
pub(super) fn is_name(text: &str) -> bool {
    let belongs = |byte: u8| matches!(byte, b'_' | b'-' | b'.' | b':' | b'/');
    text.ends_with(|last: char| last.is_ascii_alphanumeric())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || belongs(byte))
}

/// Whether `text` is only the phrase of a status. One word in lower case is a code.
pub(super) fn is_phrase(text: &str) -> bool {
    static BY_LENGTH: LazyLock<[Vec<&str>; 32]> = LazyLock::new(|| {
        let statuses = (400..=511).filter_map(|number| StatusCode::from_u16(number).ok());
        let phrases: BTreeSet<_> = statuses
            .flat_map(|status| status.canonical_reason().into_iter().chain([phrase(status)]))
            .collect();
        std::array::from_fn(|len| phrases.iter().copied().filter(|p| p.len() == len).collect())
    });
    let same =
        |known: &&str| known.eq_ignore_ascii_case(text) && (*known == text || text.contains(' '));
    BY_LENGTH.get(text.len()).is_some_and(|phrases| phrases.iter().any(same))
}
