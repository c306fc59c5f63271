//! From a fault to the response that the client gets.

use std::{future::poll_fn, sync::Arc, task::Poll, time::Duration};

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode, header, response::Parts};
use tower_faultline_classify::timer::Timer;
use tower_faultline_core::{
    BoxBody, BoxFuture, Fault, FaultBody, Kind,
    chain::{KnownUpload, reconsider_upload},
    config::Hook,
    headers,
    panic::catch,
};

use super::{
    ProblemBody,
    exchange::{Exchange, instead_of},
    handover::{Answer, Answered, Handover},
    own_text,
};
use crate::{Format, format, grpc, hooks::Handler, negotiate, proxy_status, settings::Settings};

/// How long the rest of a request is waited for, to find its JSON-RPC id.
const ID_WAIT: Duration = Duration::from_secs(1);

pub(super) enum Outcome<R> {
    Now(Response<ProblemBody<R>>),
    Later(BoxFuture<Response<ProblemBody<R>>>),
}

impl<R> Outcome<R> {
    pub(super) async fn finish(self) -> Response<ProblemBody<R>> {
        match self {
            Self::Now(response) => response,
            Self::Later(future) => future.await,
        }
    }
}

pub(super) struct Job {
    pub(super) exchange: Box<Exchange>,
    /// This layer's own. Those of the layers further in have already run.
    pub(super) hooks: Arc<Settings>,
    /// The head of the response that is being replaced.
    pub(super) parts: Parts,
}

/// For an error or a panic, which has no response yet.
#[inline(never)]
pub(super) fn respond_anew<R: Send + 'static>(
    mut exchange: Box<Exchange>,
    fault: Fault,
) -> Outcome<R> {
    exchange.request.identify();
    let (mut parts, ()) = Response::new(()).into_parts();
    parts.headers = HeaderMap::with_capacity(6);
    fault.write_headers(&mut parts.headers);
    respond(Job { hooks: exchange.settings.clone(), exchange, parts }, fault)
}

pub(super) fn respond<R: Send + 'static>(mut job: Job, fault: Fault) -> Outcome<R> {
    let fault = match !job.exchange.request.has_body {
        // A user's `Display` may panic.
        true => {
            catch(|| reconsider_upload(fault, KnownUpload::Absent)).unwrap_or_else(|panic| panic)
        }
        false => fault,
    };
    let fault = adjust(&job.exchange, fault);
    let fault = job.run_hooks(fault);
    let needs_id = job.exchange.ids.is_some() && *job.exchange.settings.format() == Format::JsonRpc;
    if !needs_id && job.handlers(&fault).next().is_none() {
        return Outcome::Now(job.render(fault).map(ProblemBody::whole));
    }
    Outcome::Later(Box::pin(async move {
        let fault = match job.ask_handlers(&fault).await {
            Ok(Some(response)) => return job.adopt(response, fault),
            Ok(None) => fault,
            Err(failure) => instead_of(failure, fault),
        };
        if let Some(ids) = job.exchange.ids.as_ref().filter(|_| needs_id) {
            ids.finish(ID_WAIT).await;
        }
        job.render(fault).map(ProblemBody::whole)
    }))
}

/// Applies the settings that change a fault itself, before the hooks see it.
fn adjust(Exchange { settings, request, .. }: &Exchange, mut fault: Fault) -> Fault {
    if let Some(route) = &request.route {
        fault = route.name_parameter(fault);
    }
    let rejected =
        fault.status() == StatusCode::UNPROCESSABLE_ENTITY && fault.rejection().is_some();
    if let Some(status) = settings.rejection_status.filter(|_| rejected) {
        fault = fault.with_status(status);
    }
    let relayed = fault.notes().guessed && fault.upstream_status() == Some(fault.status());
    if relayed && settings.dependency_errors_as_bad_gateway == Some(true) {
        fault = fault.with_status(StatusCode::BAD_GATEWAY);
    }
    if settings.publish_5xx_text == Some(true) { own_text::publish(fault) } else { fault }
}

impl Job {
    fn run_hooks(&mut self, fault: Fault) -> Fault {
        if self.hooks.classifiers.is_empty() && self.hooks.fault_hooks.is_empty() {
            return fault;
        }
        let changed = self.exchange.run_hooks(&self.hooks, fault.clone());
        self.swap_headers(&fault, &changed);
        changed.noting(|notes| notes.reported |= fault.notes().reported)
    }

    /// Touches only the headers in which two faults differ, since middleware may have set the others.
    pub(super) fn swap_headers(&mut self, fault: &Fault, changed: &Fault) {
        let (mut before, mut after) = (HeaderMap::new(), HeaderMap::new());
        fault.write_headers(&mut before);
        changed.write_headers(&mut after);
        headers::retain(&mut self.parts.headers, |name| {
            after.contains_key(name) || !before.contains_key(name)
        });
        let same: Vec<HeaderName> = before
            .keys()
            .filter(|name| before.get_all(*name) == after.get_all(*name))
            .cloned()
            .collect();
        headers::retain(&mut after, |name| !same.contains(name));
        headers::replace_all(&mut self.parts.headers, &after);
    }

    /// A gRPC client can read nothing but a gRPC status.
    fn handlers(&self, fault: &Fault) -> impl Iterator<Item = &Hook<Handler>> {
        let (unrouted, http) =
            (fault.kind() == Kind::NoRoute, self.exchange.request.grpc.is_none());
        let not_found = self.hooks.not_found_handlers.iter().filter(move |_| unrouted);
        not_found.chain(&self.hooks.error_handlers).filter(move |_| http)
    }

    async fn ask_handlers(&self, fault: &Fault) -> Result<Option<Response<BoxBody>>, Fault> {
        let mut timer = Timer::new(Some(self.exchange.settings.handler_timeout()));
        let handlers: Vec<Hook<Handler>> = self.handlers(fault).cloned().collect();
        for handler in handlers {
            let shown = self.exchange.reword(fault.clone());
            let request = self.exchange.request.info.clone();
            let mut answer = catch(|| (handler.0)(self.exchange.view(&shown).to_fault(), request))?;
            let answer = poll_fn(|cx| match catch(|| answer.as_mut().poll(cx)) {
                Ok(Poll::Pending) => timer.poll_elapsed(cx).map(|()| {
                    Err(Fault::new(Kind::InternalError).with_cause("the error handler timed out"))
                }),
                Ok(Poll::Ready(answer)) => Poll::Ready(Ok(answer)),
                Err(panic) => Poll::Ready(Err(panic)),
            });
            if let Some(response) = answer.await? {
                return Ok(Some(response));
            }
        }
        Ok(None)
    }

    /// A handler's response, with the headers that the application had already set.
    fn adopt<R>(self, response: Response<BoxBody>, fault: Fault) -> Response<ProblemBody<R>> {
        let Self { exchange, mut parts, .. } = self;
        let (own, body) = response.into_parts();
        headers::drop_body_headers(&mut parts.headers);
        headers::drop_reason_phrase(&mut parts.extensions);
        exchange.send_trace_id(&mut parts.headers);
        let is_new = |(name, value): &(&HeaderName, &HeaderValue)| {
            !parts.headers.get_all(*name).iter().any(|known| known == *value)
        };
        let added =
            own.headers.iter().filter(is_new).map(|(n, v)| (n.clone(), v.clone())).collect();
        headers::replace_all(&mut parts.headers, &own.headers);
        parts.extensions.extend(own.extensions);
        parts.status = own.status;
        let answered = Answered { answer: Answer::Handled, shown: fault.clone(), fault, added };
        Handover::leave(&mut parts, exchange.clone(), Some(answered));
        if !exchange.is_head() {
            return ProblemBody::watch(
                Response::from_parts(parts, FaultBody::boxed(body)),
                exchange,
            );
        }
        if let Some(length) = http_body::Body::size_hint(&body).exact() {
            headers::set(&mut parts.headers, header::CONTENT_LENGTH, headers::number(length));
        }
        Response::from_parts(parts, ProblemBody::whole(Bytes::new()))
    }

    fn render(self, mut fault: Fault) -> Response<Bytes> {
        let Self { exchange, mut parts, .. } = self;
        // The content type is most often right already.
        let stays =
            |name: &HeaderName| name == header::CONTENT_TYPE || !headers::describes_body(name);
        headers::retain(&mut parts.headers, stays);
        headers::drop_reason_phrase(&mut parts.extensions);
        let mut head = Head { parts, added: Vec::new() };
        let mut shown = exchange.reword(fault.clone());
        let format = match &exchange.accept {
            Some(accept) if exchange.settings.negotiate == Some(true) => {
                negotiate::choose(exchange.settings.format(), accept.to_str().unwrap_or_default())
            }
            _ => exchange.settings.format(),
        };
        let written = catch(|| head.write(&exchange, format, &shown)).and_then(|written| written);
        let body = written.unwrap_or_else(|failure| {
            let reported = fault.notes().reported;
            fault = instead_of(failure, fault.clone()).noting(|notes| notes.reported = reported);
            shown = fault.clone();
            catch(|| head.write(&exchange, &Format::Problem, &shown))
                .and_then(|w| w)
                .unwrap_or_else(|_| {
                    head.parts.status = StatusCode::INTERNAL_SERVER_ERROR;
                    head.parts.headers.remove(header::CONTENT_TYPE);
                    Bytes::new()
                })
        });
        exchange.send_trace_id(&mut head.parts.headers);
        let body = if exchange.is_head() { Bytes::new() } else { body };
        let answered =
            Answered { answer: Answer::Rendered(body.clone()), fault, shown, added: head.added };
        Handover::leave(&mut head.parts, exchange, Some(answered));
        Response::from_parts(head.parts, body)
    }
}

struct Head {
    parts: Parts,
    added: Vec<(HeaderName, HeaderValue)>,
}

impl Head {
    /// Sets the status and headers for `fault`, and returns the body.
    fn write(
        &mut self,
        exchange: &Exchange,
        format: &Format,
        fault: &Fault,
    ) -> Result<Bytes, Fault> {
        let view = exchange.view(fault);
        let body = if let Some(flavour) = exchange.request.grpc {
            self.parts.status = StatusCode::OK;
            self.set(header::CONTENT_TYPE, grpc::content_type(flavour));
            grpc::write_status(&mut self.parts.headers, fault, &view);
            Bytes::new()
        } else {
            let ids = exchange.ids.as_ref().map(|watch| watch.ids()).unwrap_or_default();
            let rendered = format.render(&view, &ids)?;
            self.parts.status = match format {
                Format::JsonRpc => format::jsonrpc::http_status(&view, &ids),
                _ => view.status(),
            };
            if rendered.content_type.is_empty() {
                self.parts.headers.remove(header::CONTENT_TYPE);
            } else if headers::content_type(&self.parts.headers) != rendered.content_type.as_bytes()
            {
                self.set(header::CONTENT_TYPE, rendered.content_type);
            }
            self.set(header::CONTENT_LENGTH, headers::number(rendered.body.len() as u64));
            self.set(header::X_CONTENT_TYPE_OPTIONS, const { HeaderValue::from_static("nosniff") });
            if headers::get(&self.parts.headers, header::CACHE_CONTROL).is_none() {
                self.set(header::CACHE_CONTROL, const { HeaderValue::from_static("no-store") });
            }
            if matches!(format, Format::Html) {
                self.add(header::CONTENT_SECURITY_POLICY, format::content_security_policy(&view));
            }
            if exchange.settings.negotiate == Some(true) && !self.varies_by_accept() {
                self.add(header::VARY, const { HeaderValue::from_static("Accept") });
            }
            rendered.body
        };
        let proxy = exchange.settings.proxy_status.as_ref();
        if let Some(member) = proxy.and_then(|name| proxy_status::member(name, &view, fault)) {
            self.add(const { HeaderName::from_static("proxy-status") }, member);
        }
        Ok(body)
    }

    fn set(&mut self, name: HeaderName, value: HeaderValue) {
        headers::set(&mut self.parts.headers, name, value);
    }

    fn add(&mut self, name: HeaderName, value: HeaderValue) {
        let _ = self.parts.headers.try_append(name.clone(), value.clone());
        self.added.push((name, value));
    }

    fn varies_by_accept(&self) -> bool {
        let values = self.parts.headers.get_all(header::VARY).into_iter();
        let mut names = values.flat_map(|value| value.as_bytes().split(|byte| *byte == b','));
        names.any(|name| name.trim_ascii().eq_ignore_ascii_case(b"accept"))
    }
}
