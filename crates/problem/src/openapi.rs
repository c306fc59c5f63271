//! Adds a layer's error responses to a utoipa document.

use std::collections::BTreeMap;

use http::{Request, StatusCode};
use serde_json::Value;
use tower_faultline_core::{ErrorCode, Fault, Kind, status::phrase};

use crate::{FaultView, ProblemLayer, request_ids::Ids, settings::Settings, summary::request_info};

/// The examples of the two ranges that every operation gets.
const CLIENT_ERRORS: &[Kind] = &[Kind::Status(StatusCode::BAD_REQUEST), Kind::MethodNotAllowed];
const SERVER_ERRORS: &[Kind] = &[Kind::InternalError, Kind::ConnectionRefused, Kind::Timeout];

/// utoipa 5 and 6 have distinct types with the same builders.
macro_rules! adder {
    ($(#[$cfg:meta])* $name:ident, $utoipa:ident, $($method:ident)* $(; $others:ident)?) => {
        $(#[$cfg])*
        impl ProblemLayer {
            /// Adds `4XX`, `5XX` and each status of `catalogue` to every operation of `api`, in
            /// this layer's format. Responses and components that are already there stay as they are.
            pub fn $name(
                &self,
                api: &mut $utoipa::openapi::OpenApi,
                catalogue: &[&'static ErrorCode],
            ) {
                use $utoipa::openapi::{
                    Content, ObjectBuilder, Ref, RefOr, ResponseBuilder, Schema, Type,
                    example::ExampleBuilder,
                };

                let (settings, components) = (self.settings(), api.components.get_or_insert_default());
                let schema: Option<RefOr<Schema>> = match settings.format().json_schema() {
                    Some(json) => named(json).map(|(title, schema)| {
                        Ref::from_schema_name(add(&mut components.schemas, &title, schema)).into()
                    }),
                    None if settings.format().content_type().is_empty() => None,
                    None => Some(ObjectBuilder::new().schema_type(Type::String).into()),
                };
                for (status, kinds) in groups(catalogue) {
                    let mut response = ResponseBuilder::new().description(describe(&status, &kinds));
                    for (media_type, examples) in examples(&kinds, settings) {
                        let mut content = Content::new(schema.clone());
                        for (fault, value) in examples {
                            let example = ExampleBuilder::new().summary(fault.title());
                            let example = RefOr::T(example.value(Some(value)).build());
                            content.examples.insert(fault.kind().to_string(), example);
                        }
                        response = response.content(media_type, content);
                    }
                    let response = RefOr::T(response.build());
                    let name = add(&mut components.responses, &format!("Fault{status}"), response);
                    for item in api.paths.paths.values_mut() {
                        let operations = [$(&mut item.$method),*].into_iter().flatten();
                        for operation in operations $(.chain(item.$others.values_mut()))? {
                            let own = operation.responses.responses.entry(status.clone());
                            own.or_insert(RefOr::Ref(Ref::from_response_name(&name)));
                        }
                    }
                }
            }
        }
    };
}

adder! {
    #[cfg(feature = "utoipa")]
    add_to_openapi, utoipa, get put post delete options head patch trace query; additional_operations
}

adder! {
    #[cfg(feature = "utoipa-5")]
    add_to_utoipa_5, utoipa_5, get put post delete options head patch trace
}

/// The kinds that each status stands for.
fn groups(catalogue: &[&'static ErrorCode]) -> BTreeMap<String, Vec<Kind>> {
    let mut groups: BTreeMap<String, Vec<Kind>> =
        [("4XX".into(), CLIENT_ERRORS.into()), ("5XX".into(), SERVER_ERRORS.into())].into();
    for declared in catalogue {
        groups.entry(declared.status().as_str().into()).or_default().push(Kind::Declared(declared));
    }
    groups
}

/// Adds a component under a name that nothing else has, and returns that name.
fn add<T: PartialEq>(components: &mut BTreeMap<String, T>, wanted: &str, component: T) -> String {
    let mut name = wanted.to_owned();
    while components.get(&name).is_some_and(|taken| *taken != component) {
        name.push('_');
    }
    components.insert(name.clone(), component);
    name
}

/// A JSON schema as utoipa's type, and its title.
fn named<T: serde::de::DeserializeOwned>(json: Value) -> Option<(String, T)> {
    Some((json["title"].as_str()?.to_owned(), serde_json::from_value(json).ok()?))
}

fn describe(status: &str, kinds: &[Kind]) -> String {
    match status {
        "4XX" => "The request was at fault.".to_owned(),
        "5XX" => "The service or an upstream failed.".to_owned(),
        _ => {
            let codes: Vec<String> = kinds.iter().map(|kind| format!("`{kind}`")).collect();
            format!("{}: {}", phrase(kinds[0].status()), codes.join(", "))
        }
    }
}

/// A fault of each kind with its body, by media type.
fn examples(kinds: &[Kind], settings: &Settings) -> BTreeMap<String, Vec<(Fault, Value)>> {
    let mut examples = BTreeMap::<_, Vec<_>>::new();
    for fault in kinds.iter().copied().map(Fault::new) {
        if let Some((media_type, value)) = example(&fault, settings) {
            examples.entry(media_type).or_default().push((fault, value));
        }
    }
    examples
}

/// The media type and body of `fault`, with a fixed id and time, so that the document is stable.
fn example(fault: &Fault, settings: &Settings) -> Option<(String, Value)> {
    let request = Request::get("/")
        .header("x-trace-id", "4bf92f3577b34da6a3ce929d0e0e4736")
        .body(String::new())
        .ok()?;
    let request = request_info(&request);
    let fault =
        settings.dialect.and_then(|dialect| (dialect.reword)(fault)).unwrap_or(fault.clone());
    let view = FaultView::new(&fault, &request, settings, settings.detail.unwrap_or_default());
    let rendered =
        settings.format().render(&view.at_time(std::time::UNIX_EPOCH), &Ids::default()).ok()?;
    let media_type =
        rendered.content_type.to_str().ok()?.split(';').next().filter(|t| !t.is_empty())?;
    let text = || String::from_utf8_lossy(&rendered.body).into();
    Some((media_type.to_owned(), serde_json::from_slice(&rendered.body).unwrap_or_else(|_| text())))
}
