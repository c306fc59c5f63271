//! The `IntoFault` derive. Use it through `tower-faultline`, with the `derive` feature.

mod expand;
mod model;

/// Implements `IntoFault`, `From<Self> for Fault` and axum's `IntoResponse` for an error type.
///
/// The trait of the same name lists the attributes.
#[proc_macro_derive(IntoFault, attributes(fault))]
pub fn derive_into_fault(input: proc_macro::TokenStream) -> proc_macro::TokenStream {
    let input = syn::parse_macro_input!(input as syn::DeriveInput);
    match model::Model::read(&input) {
        Ok(model) => expand::expand(&input, &model).into(),
        Err(error) => error.into_compile_error().into(),
    }
}
