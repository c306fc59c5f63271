//! Writes the impls. The main crate's `derived.rs` has the functions that they call.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::{DeriveInput, Path, parse_quote, spanned::Spanned};

use crate::model::{Case, Code, Model, Options, Role};

pub(crate) fn expand(input: &DeriveInput, Model { facade, cases }: &Model<'_>) -> TokenStream {
    let name = &input.ident;
    let mut generics = input.generics.clone();
    if !generics.params.is_empty() {
        let arguments = input.generics.split_for_impl().1;
        generics.make_where_clause().predicates.push(parse_quote! {
            #name #arguments: ::std::error::Error + ::std::marker::Send + ::std::marker::Sync + 'static
        });
    }
    let (parameters, arguments, bounds) = generics.split_for_impl();
    let register = generics.params.is_empty().then(|| quote!(__fault::register!(#name);));

    let faults = cases.iter().map(|case| own_fault(case, facade));
    let declared = cases.iter().filter_map(|case| declared(&case.options));
    let inners = cases.iter().filter_map(|Case { path, inner, .. }| {
        let (member, field) = inner.as_ref()?;
        let link = quote_spanned!(field.span()=> __inner.as_link());
        Some(quote!(#path { #member: __inner } => ::std::option::Option::Some(#link),))
    });
    let (mut delegated, mut nested) = (Vec::new(), Vec::new());
    for Case { path, inner, options, .. } in cases {
        if let Some((member, field)) = inner.as_ref().filter(|_| options.transparent.is_some()) {
            let probe = quote!((&__fault::Probe::<#field>::NEW));
            delegated.push(quote!(#path { #member: __inner } => #probe.convert(__inner),));
            nested.push(quote!(#probe.codes()));
        }
    }

    quote! {
        #[allow(deprecated, unreachable_patterns, unused_imports, unused_qualifications)]
        const _: () = {
            use #facade::derived as __fault;
            use __fault::{AsLink as _, ByChain as _, ByFrom as _, HasCodes as _, HasNoCodes as _};

            #[automatically_derived]
            impl #parameters #facade::IntoFault for #name #arguments #bounds {
                fn codes() -> ::std::vec::Vec<&'static #facade::ErrorCode> {
                    __fault::codes(&[#(#declared),*], &[#(#nested),*])
                }

                fn own_fault(&self) -> ::std::option::Option<#facade::Fault> {
                    match *self { #(#faults)* }
                }

                fn hidden_source(&self) -> ::std::option::Option<&(dyn ::std::error::Error + 'static)> {
                    match self { #(#inners)* _ => ::std::option::Option::None }
                }
            }

            #[automatically_derived]
            impl #parameters ::std::convert::From<#name #arguments> for #facade::Fault #bounds {
                fn from(error: #name #arguments) -> Self {
                    <#name #arguments as __Convert>::convert(error)
                }
            }

            // The patterns and the fields' types may say `Self`.
            trait __Convert {
                fn convert(self) -> #facade::Fault;
            }

            impl #parameters __Convert for #name #arguments #bounds {
                fn convert(self) -> #facade::Fault {
                    match self { #(#delegated)* __own => __fault::convert(__own) }
                }
            }

            __fault::impl_axum!([#parameters] [#name #arguments] [#bounds]);
            __fault::impl_aide!([#parameters] [#name #arguments] [#bounds]);
            #register
        };
    }
}

/// The catalogue entry of a case whose code is text.
fn declared(options: &Options) -> Option<TokenStream> {
    let Some(Code::Text(code)) = &options.code else { return None };
    let status = options.status.unwrap_or(500);
    let error_type = options.error_type.as_ref().map(|text| text.value()).unwrap_or_default();
    let title = options.title.as_ref().map_or(quote!(__fault::phrase(#status)), |own| quote!(#own));
    Some(quote!(const { &__fault::ErrorCode::new(#code, #status, #error_type, #title) }))
}

/// One arm of `own_fault`.
fn own_fault(case: &Case<'_>, facade: &Path) -> TokenStream {
    let Case { path, options, roles, .. } = case;
    if options.transparent.is_some() {
        return quote!(#path { .. } => ::std::option::Option::None,);
    }
    let status = options.status.unwrap_or(500);
    let mut fault = if let Some(declared) = declared(options) {
        quote!(#facade::ErrorCode::fault(#declared))
    } else if options.describes() {
        let (error_type, title) = (options.error_type.iter(), options.title.iter());
        quote!(__fault::of_status(#status) #(.with_type(#error_type))* #(.with_title(#title))*)
    } else {
        quote!(__fault::unmarked())
    };
    if let Some(Code::Number(code)) = options.code {
        fault = quote!(#fault.with_code(#code));
    }
    if let Some(message) = &options.message {
        fault = quote!(#fault.with_message(#message));
    } else if status < 500 || options.public.is_some() {
        fault = quote!(__fault::with_display(#fault, self));
    }
    for (name, value) in &options.headers {
        fault = quote!(#fault.with_header(#name, #value));
    }
    let mut bindings = Vec::new();
    for (member, role) in roles {
        // A field of the wrong type is then reported where it is declared.
        let field = format_ident!("__field_{}", member, span = member.span());
        if !bindings.contains(&(member, field.clone())) {
            bindings.push((member, field.clone()));
        }
        fault = match role {
            Role::Extension(name) => quote!(__fault::with_extension(#fault, #name, #field)),
            Role::RetryAfter => quote!(__fault::with_retry_after(#fault, #field)),
        };
    }
    let bindings = bindings.iter().map(|(member, field)| quote!(#member: ref #field));
    quote!(#path { #(#bindings,)* .. } => ::std::option::Option::Some(#fault),)
}
