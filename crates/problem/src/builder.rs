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
            /// Sets how much a client sees. Among nested layers, the strictest level wins.
            detail: ::tower_faultline_core::Detail;
            /// Makes each problem's `type` this base plus its kind, in place of `about:blank`.
            type_base: impl Into<::std::sync::Arc<str>>;
            /// Adds `buildId` to each problem's `trace`.
            build_id: impl Into<::std::sync::Arc<str>>;
            /// Names the header that carries the trace id. The default is `x-trace-id`.
            trace_header: ::http::HeaderName;
            /// Sends the trace id on every response, not only on errors.
            always_send_trace_id: bool;
            /// Also rewrites the errors that the application wrote with a body of its own.
            rewrite_all: bool;
            /// Lets `Accept` choose among the configured format, HTML, XML and text.
            negotiate: bool;
            /// Replaces the HTML page.
            html_template: $crate::HtmlTemplate;
            /// Adds an RFC 9209 `Proxy-Status` to each error, in which this proxy has this name.
            proxy_status: impl Into<::std::sync::Arc<str>>;
            /// Keeps the 5xx status of a JSON-RPC error, which otherwise goes out under 200.
            jsonrpc_keep_status: bool;
            /// Sets how far into a request the JSON-RPC id is looked for. The default is 4 MiB.
            max_jsonrpc_bytes: usize;
            /// Sets how much of an error's own body is read. The default is 64 KiB.
            max_error_body_bytes: usize;
            /// Sets how long an error's own body is waited for. The default is 5 s.
            error_body_timeout: ::std::time::Duration;
            /// Sets how long an error or not-found handler may take. The default is 5 s.
            handler_timeout: ::std::time::Duration;
            /// Replaces the 422 of an extractor's rejection, most often with 400.
            rejection_status: ::http::StatusCode;
            /// Also logs and counts an error that the application wrote with a body of its own,
            /// shows it to the fault hooks, and adds the trace id header. Its body stays as it is.
            report_own_errors: bool;
            /// Makes the plain text of a handler's 5xx the public message, and not the private
            /// cause. The text of a panic, of a Rust error or of a rejection stays private.
            publish_5xx_text: bool;
            /// Answers 502 wherever `error_for_status()?` met an error status. By default that is
            /// so for 401, 403 and 407, and the client gets any other status as it is.
            dependency_errors_as_bad_gateway: bool;
            /// Caps the log events of each second, for each kind and upstream. A later event says
            /// how many were left out. Metrics and hooks still see every fault.
            log_limit: u32;
        }

        /// Leaves alone each request for which `applies` is false, as if the layer were not there.
        /// Only an `Err` from the inner service is still answered, with a plain problem document.
        #[must_use]
        pub fn only_when<P>(mut self, applies: P) -> Self
        where
            P: Fn(&::http::request::Parts) -> bool + Send + Sync + 'static,
        {
            use ::tower_faultline_core::config::Hook;
            self.settings.only_when = Some(Hook(::std::sync::Arc::new(applies)));
            self
        }

        /// Asks `id_of` for each request's trace id. Where it returns `None`, or anything but 1 to
        /// 128 of `A-Za-z0-9._:-`, the usual sources are used.
        #[must_use]
        pub fn trace_id_from<F>(mut self, id_of: F) -> Self
        where
            F: Fn(&::http::request::Parts) -> Option<String> + Send + Sync + 'static,
        {
            use ::tower_faultline_core::config::Hook;
            self.settings.trace_id_from = Some(Hook(::std::sync::Arc::new(id_of)));
            self
        }

        /// Keeps a request header for hooks and formats to read.
        #[must_use]
        pub fn keep_header(mut self, name: ::http::HeaderName) -> Self {
            self.settings.keep_headers.push(name);
            self
        }

        /// Adds a classifier. It sees each error of a chain before the built-in rules do, also
        /// where a handler's `?` made the fault, and declines with `None`.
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

        /// Adds a hook that sees each fault before it is rendered, and returns another in its
        /// place, or `None`.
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

        /// Adds a handler that makes the whole response for a fault, or declines with `None`.
        /// The fault that it is given holds only what the detail level allows.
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

        /// Adds a handler that makes the whole response for an unmatched route, or declines with
        /// `None`.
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

/// Builds a [`ProblemLayer`]. What is not set is inherited from the layers around it.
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

    /// Makes the layer.
    pub fn build(self) -> ProblemLayer {
        ProblemLayer::with_settings(self.settings)
    }
}
