//! From what a body says to the fault that stands for it.

use std::{borrow::Cow, sync::Arc};

use http::{HeaderMap, StatusCode};
use tower_faultline_core::{Fault, Kind, Reason, headers, status::phrase, text::is_trace_id};

use super::{
    Content, Reader,
    clean::Cleaner,
    custom,
    fields::Fields,
    members, own, page, reasons,
    shape::{self, Lifted},
    status, text,
    tree::Json,
    wait, xml,
};

/// Where an error was found, which decides its status.
#[derive(Clone, Copy)]
pub(super) enum Found {
    /// In a reply with this 4xx or 5xx.
    Reply(StatusCode),
    /// In the body of a 200.
    Success,
    Event,
}

impl Reader {
    pub(super) fn describe(
        &self,
        found: Found,
        headers: &HeaderMap,
        content: &Content<'_>,
        endpoint: Option<&str>,
    ) -> Fault {
        let received = if let Found::Reply(status) = found { Some(status) } else { None };
        let xml = if content.json.is_none() { xml::parse(content.text) } else { None };
        let document = content.json.as_ref().or(xml.as_ref()).unwrap_or(&Json::Null);
        let refused = received.is_some_and(|status| matches!(status.as_u16(), 400 | 409 | 422));
        let (kind, mut error, fields) = match shape::lift(document, refused) {
            Some((error, fields)) => (Kind::UpstreamError, error, fields),
            None => {
                let (kind, message) = unstructured(content, received);
                (kind, Lifted::saying(message), Fields::default())
            }
        };
        error.code = error.code.or_else(|| shape::code_in_headers(headers));

        let stated = received.or_else(|| status::stated(&error));
        let reason = reasons::among(&self.reasons, &error)
            .or_else(|| reasons::find(&error, document, stated));
        let status = stated.unwrap_or_else(|| {
            let implied = status::implied(&error, document, reason)
                .or((!fields.is_empty()).then_some(StatusCode::BAD_REQUEST));
            let implied = match found {
                Found::Success => implied.and_then(|status| status::of_success(status, document)),
                _ => implied,
            };
            implied.unwrap_or(StatusCode::BAD_GATEWAY)
        });

        let cleaner = Cleaner::new(endpoint, self.max_message_chars);
        let users = custom::ask(&self.custom, status, headers, content);
        let mut fault = match &users {
            Some(users) => cleaner.fault(users),
            None => with_words(Fault::new(kind), &error, &fields, &cleaner),
        };
        if let Some(reason) = reason.filter(|_| fault.reason().is_none()) {
            fault = fault.with_reason(reason);
        }
        if self.conceal_5xx && status.is_server_error() {
            fault = concealed(&fault);
        } else {
            fault = with_labels(fault, &error, document, &cleaner);
            if self.keep_members && users.is_none() {
                fault = members::keep(fault, document, &fields, &cleaner);
            }
        }

        let may_wait =
            status == StatusCode::TOO_MANY_REQUESTS || reason == Some(Reason::Overloaded);
        let in_message = || wait::in_message(error.message.as_deref().filter(|_| may_wait)?);
        let wait = wait::in_members(document, 0).or_else(in_message);
        if let Some(wait) =
            wait.filter(|_| headers::retry_after(headers).or(fault.retry_after()).is_none())
        {
            fault = fault.with_retry_after(wait);
        }
        if received.is_none() {
            fault.notes_mut().received_status = Some(StatusCode::OK);
        }
        fault.with_status(status).with_upstream_status(status)
    }
}

/// The kind and message of a body that is no error document.
fn unstructured(
    content: &Content<'_>,
    received: Option<StatusCode>,
) -> (Kind, Option<Cow<'static, str>>) {
    if content.json.is_some() {
        return (Kind::UpstreamErrorBodyUnknownShape, None);
    }
    if let Some(summary) = text::summary(content.text, content.whole) {
        return (Kind::UpstreamErrorBodyNonJson, Some(summary.into()));
    }
    if !content.whole {
        return (Kind::UpstreamResponseBodyReadError, None);
    }
    if content.text.trim().is_empty() {
        return (Kind::UpstreamErrorBodyEmpty, None);
    }
    // The page of a 5xx tells of the server's own trouble, and nothing that a client can act on.
    let message = received
        .filter(StatusCode::is_client_error)
        .map(|status| page::sentence(content.text).map_or(phrase(status).into(), Cow::Owned));
    (Kind::UpstreamErrorBodyNonJson, message)
}

fn with_words(
    mut fault: Fault,
    error: &Lifted<'_>,
    fields: &Fields<'_>,
    cleaner: &Cleaner<'_>,
) -> Fault {
    let mut message = error.message.as_deref().map(|message| cleaner.message(message));
    if !fields.is_empty() {
        let (errors, named) = fields.describe(cleaner);
        message = message.filter(|own| !shape::is_phrase(own)).or(Some(named));
        fault = fault.with_extension("errors", errors);
    }
    if let Some(message) = message.filter(|message| !message.is_empty()) {
        fault = fault.with_message(message);
    }
    if let Some(code) = error.code {
        fault = fault.with_code(cleaner.code(code));
    }
    match error.param {
        Some(param) => fault.with_param(cleaner.name(param)),
        None => fault,
    }
}

/// Adds what the formats of the upstream's own protocol write back.
fn with_labels(
    mut fault: Fault,
    error: &Lifted<'_>,
    document: &Json<'_>,
    cleaner: &Cleaner<'_>,
) -> Fault {
    if let Some(name) = error.error_type.filter(|_| fault.upstream_type().is_none()) {
        fault = fault.with_upstream_type(cleaner.name(name));
    }
    if let Some(id) = own::anthropic_request_id(document) {
        // An id is slow to redact, and one of this form is in the `request-id` header as well.
        let is_id = id.starts_with("req_") && is_trace_id(id.as_bytes());
        let id = if is_id { id.into() } else { cleaner.name(id).into() };
        fault.notes_mut().anthropic_request_id = Some(id);
    }
    if let Some(mut rpc) = own::rpc_error(document) {
        rpc.data.iter_mut().for_each(|data| cleaner.value(data));
        fault.notes_mut().rpc = Some(Arc::new(rpc));
    }
    fault
}

/// A fault that says no more than its kind and reason, and whose cause is what `read` says.
fn concealed(read: &Fault) -> Fault {
    let message = read.message().filter(|own| Some(*own) != read.kind().message());
    let said = [read.code().map(ToString::to_string), message.map(Into::into)];
    let said: Vec<String> = said.into_iter().flatten().collect();
    let mut fault = Fault::new(read.kind());
    if !said.is_empty() {
        fault = fault.with_cause(said.join(": "));
    }
    fault = read.retry_after().into_iter().fold(fault, Fault::with_retry_after);
    read.reason().into_iter().fold(fault.standing_in_for(read), Fault::with_reason)
}
