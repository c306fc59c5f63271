//! The setters of the rendering layer.

use crate::{ProblemLayer, settings::Settings};

/// The setters that `ProblemLayerBuilder` and `FaultLayerBuilder` share, for a builder with a
/// `settings` field.
#[doc(hidden)]
#[macro_export]
macro_rules! rendering_setters {
    () => {
        $crate::rendering_setters! {
            /// Sets the error format. The default is [`Format::Problem`](crate::Format::Problem).
            format: $crate::Format;
            /// Sets how much of a fault a client sees. The default is `standard`. Among nested
            /// layers, the strictest level wins.
            detail: ::tower_faultline_core::Detail;
            /// Sets a base URI for the `type` of problem details, which is then this base followed
            /// by the fault's kind. Without it, the `type` is `about:blank`.
            type_base: impl Into<::std::sync::Arc<str>>;
            /// Adds this id to the `trace` member of problem details, as `buildId`.
            build_id: impl Into<::std::sync::Arc<str>>;
            /// Names the header that carries the trace id. The default is `x-trace-id`.
            trace_header: ::http::HeaderName;
            /// Sends the trace id on every response, not only on errors.
            always_send_trace_id: bool;
            /// Also rewrites an error that has a body of its own, such as a handler's JSON. By
            /// default such a reply passes untouched.
            rewrite_all: bool;
            /// Lets the request's `Accept` header choose among the configured format, HTML, XML and
            /// text.
            negotiate: bool;
            /// Replaces the built-in HTML error page with your own.
            html_template: $crate::HtmlTemplate;
            /// Adds an RFC 9209 `Proxy-Status` header to each error, with this as the proxy's name.
            proxy_status: impl Into<::std::sync::Arc<str>>;
            /// Sends a JSON-RPC error with its own 5xx status. By default it is sent with a 200,
            /// since MCP clients drop their connection on a 5xx.
            jsonrpc_keep_status: bool;
            /// Sets how much of a request's body is searched for its JSON-RPC id. The default is 4
            /// MiB.
            max_jsonrpc_bytes: usize;
            /// Sets how much is read of an error body that the inner service wrote. The default is
            /// 64 KiB.
            max_error_body_bytes: usize;
            /// Sets how long to wait for an error body that the inner service wrote. The default is
            /// 5 s.
            error_body_timeout: ::std::time::Duration;
            /// Sets how long an error or not-found handler may take. The default is 5 s.
            handler_timeout: ::std::time::Duration;
            /// Sets the status of the extractor rejections that axum answers with 422. Many APIs
            /// use 400.
            rejection_status: ::http::StatusCode;
            /// Reports the errors that have a body of their own, such as a handler's JSON, which
            /// the layer otherwise ignores. Such an error keeps its body, and is logged, counted,
            /// shown to `on_fault` and given the trace id header.
            report_own_errors: bool;
            /// Shows the client the plain text of a handler's 5xx, such as "read-only for
            /// maintenance". By default that text is a private cause. The text of a panic, of a
            /// Rust error or of a rejection always stays private.
            publish_5xx_text: bool;
            /// Answers 502 for every error that comes from reqwest's `error_for_status()?`. By
            /// default only a 401, 403 or 407 becomes a 502, and the client gets any other status
            /// as it is.
            dependency_errors_as_bad_gateway: bool;
            /// Logs at most this many faults a second for each kind and upstream. A later event
            /// says how many were left out. Metrics and hooks still see every fault. There is no
            /// limit by default.
            log_limit: u32;
        }

        /// Applies the layer only to the requests for which `applies` returns true, so that you can
        /// roll it out in steps.
        ///
        /// Other requests pass as if the layer were not there. The one exception is an `Err` from
        /// the inner service, which is still answered with plain problem details.
        #[must_use]
        pub fn only_when<P>(mut self, applies: P) -> Self
        where
            P: Fn(&::http::request::Parts) -> bool + Send + Sync + 'static,
        {
            use ::tower_faultline_core::config::Hook;
            self.settings.only_when = Some(Hook(::std::sync::Arc::new(applies)));
            self
        }

        /// Takes each request's trace id from `id_of`.
        ///
        /// An id is 1 to 128 characters of `A-Za-z0-9._:-`. If `id_of` returns anything else, or
        /// `None`, the id is found as usual: in the request's headers or span, or else at random.
        #[must_use]
        pub fn trace_id_from<F>(mut self, id_of: F) -> Self
        where
            F: Fn(&::http::request::Parts) -> Option<String> + Send + Sync + 'static,
        {
            use ::tower_faultline_core::config::Hook;
            self.settings.trace_id_from = Some(Hook(::std::sync::Arc::new(id_of)));
            self
        }

        /// Keeps a request header, such as `Accept-Language`, so that hooks and custom formats can
        /// read it. They see no other request headers.
        #[must_use]
        pub fn keep_header(mut self, name: ::http::HeaderName) -> Self {
            self.settings.keep_headers.push(name);
            self
        }

        /// Adds a function that turns your own error types into faults.
        ///
        /// It is called with an error and then with each of its sources, and wins over the built-in
        /// rules. It also sees the errors that a handler's `?` converted. Return `None` for an
        /// error that you do not know.
        #[must_use]
        pub fn classifier<C>(mut self, classifier: C) -> Self
        where
            C: Fn(&(dyn ::std::error::Error + 'static)) -> Option<::tower_faultline_core::Fault>
                + Send
                + Sync
                + 'static,
        {
            use ::tower_faultline_core::config::Hook;
            self.settings.classifiers.push(Hook(::std::sync::Arc::new(classifier)));
            self
        }

        /// Adds a hook that sees each fault before its reply is written, for example to report or
        /// to translate it. Return another fault to replace it, or `None` to keep it.
        #[must_use]
        pub fn on_fault<H>(mut self, hook: H) -> Self
        where
            H: Fn(
                    &::tower_faultline_core::Fault,
                    &::tower_faultline_core::RequestInfo,
                ) -> Option<::tower_faultline_core::Fault>
                + Send
                + Sync
                + 'static,
        {
            use ::tower_faultline_core::config::Hook;
            self.settings.fault_hooks.push(Hook(::std::sync::Arc::new(hook)));
            self
        }

        /// Adds an async function that writes the whole response for a fault.
        ///
        /// Return `None` to defer to the next handler, and in the end to the format. The fault that
        /// the handler gets holds only what the detail level allows.
        #[must_use]
        pub fn error_handler<H, F, B>(mut self, handler: H) -> Self
        where
            H: Fn(::tower_faultline_core::Fault, ::tower_faultline_core::RequestInfo) -> F
                + Send
                + Sync
                + 'static,
            F: Future<Output = Option<::http::Response<B>>> + Send + 'static,
            B: ::http_body::Body<Data = ::bytes::Bytes> + Send + 'static,
            B::Error: Into<::tower_faultline_core::BoxError>,
        {
            self.settings.error_handlers.push($crate::hooks::error_handler(handler));
            self
        }

        /// Adds an async function that writes the whole response for an unmatched route. Return
        /// `None` to defer to the next handler, and in the end to the format.
        #[must_use]
        pub fn not_found_handler<H, F, B>(mut self, handler: H) -> Self
        where
            H: Fn(::tower_faultline_core::RequestInfo) -> F + Send + Sync + 'static,
            F: Future<Output = Option<::http::Response<B>>> + Send + 'static,
            B: ::http_body::Body<Data = ::bytes::Bytes> + Send + 'static,
            B::Error: Into<::tower_faultline_core::BoxError>,
        {
            self.settings.not_found_handlers.push($crate::hooks::not_found_handler(handler));
            self
        }
    };
    ($($(#[$doc:meta])* $name:ident: $type:ty;)+) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $name(mut self, $name: $type) -> Self {
            self.settings.$name = Some($name.into());
            self
        }
    )+};
}

/// Builds a [`ProblemLayer`].
///
/// A nested layer inherits what it does not set from the layers around it, apart from the size
/// limits, the timeouts, `only_when` and `keep_header`. The hooks of all the layers run, and the
/// strictest detail level wins.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ProblemLayerBuilder {
    settings: Settings,
}

impl ProblemLayerBuilder {
    rendering_setters!();

    #[doc(hidden)]
    pub fn with_settings(settings: Settings) -> Self {
        Self { settings }
    }

    /// Builds the layer.
    pub fn build(self) -> ProblemLayer {
        ProblemLayer::with_settings(self.settings)
    }
}
