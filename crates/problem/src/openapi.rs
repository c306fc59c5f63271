//! Adds a layer's error responses to a utoipa document.

use std::collections::BTreeMap;

use http::{Request, StatusCode};
use serde_json::Value;
use tower_faultline_core::{ErrorCode, Fault, Kind, status::phrase};
use utoipa::openapi::{
    Content, ObjectBuilder, OpenApi, Ref, RefOr, Response, Schema, Type, example::ExampleBuilder,
};

use crate::{FaultView, ProblemLayer, request_ids::Ids, settings::Settings, summary::request_info};

/// The examples of the two ranges that every operation gets.
const CLIENT_ERRORS: &[Kind] = &[Kind::Status(StatusCode::BAD_REQUEST), Kind::MethodNotAllowed];
const SERVER_ERRORS: &[Kind] = &[Kind::InternalError, Kind::ConnectionRefused, Kind::Timeout];

impl ProblemLayer {
    /// Adds `4XX`, `5XX` and each status of `catalogue` to every operation of `api`, in this
    /// layer's format. Responses and components that are already there stay as they are.
    pub fn add_to_openapi(&self, api: &mut OpenApi, catalogue: &[&'static ErrorCode]) {
        let settings = self.settings();
        let mut groups: BTreeMap<String, Vec<Kind>> =
            [("4XX".into(), CLIENT_ERRORS.into()), ("5XX".into(), SERVER_ERRORS.into())].into();
        for declared in catalogue {
            groups
                .entry(declared.status().as_str().into())
                .or_default()
                .push(Kind::Declared(declared));
        }
        let components = api.components.get_or_insert_default();
        let schema = add_schema(&mut components.schemas, settings);
        for (status, kinds) in groups {
            let response = RefOr::T(response(&status, &kinds, &schema, settings));
            let name = add(&mut components.responses, &format!("Fault{status}"), response);
            for item in api.paths.paths.values_mut() {
                let usual = [
                    &mut item.get,
                    &mut item.put,
                    &mut item.post,
                    &mut item.delete,
                    &mut item.options,
                    &mut item.head,
                    &mut item.patch,
                    &mut item.trace,
                    &mut item.query,
                ];
                for operation in
                    usual.into_iter().flatten().chain(item.additional_operations.values_mut())
                {
                    let own = &mut operation.responses.responses;
                    own.entry(status.clone()).or_insert(RefOr::Ref(Ref::from_response_name(&name)));
                }
            }
        }
    }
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

fn add_schema(
    schemas: &mut BTreeMap<String, RefOr<Schema>>,
    settings: &Settings,
) -> Option<RefOr<Schema>> {
    let Some(json) = settings.format().json_schema() else {
        let known = !settings.format().content_type().is_empty();
        return known.then(|| ObjectBuilder::new().schema_type(Type::String).into());
    };
    let title = json["title"].as_str()?.to_owned();
    let name = add(schemas, &title, serde_json::from_value(json).ok()?);
    Some(RefOr::Ref(Ref::from_schema_name(name)))
}

fn response(
    status: &str,
    kinds: &[Kind],
    schema: &Option<RefOr<Schema>>,
    settings: &Settings,
) -> Response {
    let description = match status {
        "4XX" => "The request was at fault.".to_owned(),
        "5XX" => "The service or an upstream failed.".to_owned(),
        _ => {
            let codes: Vec<String> = kinds.iter().map(|kind| format!("`{kind}`")).collect();
            format!("{}: {}", phrase(kinds[0].status()), codes.join(", "))
        }
    };
    let mut response = Response::new(description);
    for kind in kinds {
        let fault = Fault::new(*kind);
        let Some((content_type, value)) = example(&fault, settings) else { continue };
        let content = response
            .content
            .entry(content_type)
            .or_insert_with(|| RefOr::T(Content::new(schema.clone())));
        if let RefOr::T(content) = content {
            let example = ExampleBuilder::new().summary(fault.title()).value(Some(value)).build();
            content.examples.insert(kind.to_string(), RefOr::T(example));
        }
    }
    response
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
