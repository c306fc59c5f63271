use std::{borrow::Cow, error::Error, sync::Arc, time::Duration};

use tower_faultline_core::{chain::Classifier, config::Hook};

use super::Parts;
use crate::{
    Endpoints, ErrorReply, Fault, OnError, Preset, Reason, RetryPolicy, StreamPolicy,
    UpstreamLayer,
    layers::{
        BreakerLayer, ClassifyLayer, EndpointsLayer, OnErrorLayer, PreserveHeadersLayer,
        RetryLayer, StreamCheckLayer,
    },
};

/// Builds an [`UpstreamLayer`].
///
/// You can also deserialize it from an upstream's table in a config file. The table has no name, so
/// call [`name`](Self::name) afterwards.
///
/// ```
/// use std::time::Duration;
/// use tower_faultline::{Breaker, UpstreamLayer, UpstreamLayerBuilder};
///
/// let from_file: UpstreamLayerBuilder = toml::from_str("timeout = '30s'\nbreaker = {}")?;
/// let by_hand = UpstreamLayer::builder("api").timeout(Duration::from_secs(30)).breaker(Breaker::new());
/// assert_eq!(from_file.name("api"), by_hand);
/// # Ok::<(), toml::de::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct UpstreamLayerBuilder {
    name: Option<Arc<str>>,
    preset: Option<Preset>,
    on_error: Option<OnError>,
    timeout: Option<Duration>,
    body_idle_timeout: Option<Duration>,
    endpoints: Option<Endpoints>,
    breaker: Option<BreakerLayer>,
    retry: Option<RetryPolicy>,
    stream: Option<StreamPolicy>,
    errors_in_success: bool,
    preserve_host: bool,
    capabilities: Vec<Cow<'static, str>>,
    classifiers: Vec<Hook<Classifier>>,
    reading: OnErrorLayer,
    headers: PreserveHeadersLayer,
}

macro_rules! setters {
    ($($(#[$doc:meta])* $name:ident: $type:ty $(=> $part:ident)?;)*) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $name(mut self, $name: $type) -> Self {
            setters!(@set self $name $($part)?);
            self
        }
    )*};
    (@set $self:ident $name:ident) => { $self.$name = Some($name.into()) };
    (@set $self:ident $name:ident $part:ident) => { $self.$part = $self.$part.$name($name) };
}

impl UpstreamLayerBuilder {
    setters! {
        /// Sets the upstream's name, which appears in logs and metrics, and at `full` detail as an
        /// error's `destination`.
        name: impl Into<Arc<str>>;
        /// Treats the upstream's errors as another gateway does, unless you also set
        /// [`on_error`](Self::on_error).
        preset: Preset;
        /// Sets what a client gets when the upstream answers with a 4xx or 5xx. The default is
        /// [`OnError::Normalize`].
        on_error: OnError;
        /// Sets how long to wait for the response's status and headers, over all attempts. There is
        /// no limit by default.
        timeout: Duration;
        /// Sets how long the upstream may be silent while it sends a response body. There is no
        /// limit by default.
        body_idle_timeout: Duration;
        /// Sends requests to these endpoints in turn. Without endpoints, a request goes to the host
        /// in its own URI.
        endpoints: Endpoints;
        /// Stops calling the upstream while it is failing.
        ///
        /// Pass a [`Breaker`](crate::Breaker), or [`BreakerLayer::keyed`] for one breaker for each
        /// key. If there are several endpoints, each gets its own copy of a `Breaker`.
        breaker: impl Into<BreakerLayer>;
        /// Retries failed calls, as the policy says.
        retry: RetryPolicy;
        /// Checks the upstream's streams against a [`Protocol`](crate::Protocol) or a
        /// [`StreamPolicy`], so that one which stalls or ends early is a failure.
        stream: impl Into<StreamPolicy>;
        /// Passes this header on from the upstream's error replies, in addition to the default
        /// ones. A name that ends in `*` is a prefix.
        preserve_header: &str => headers;
        /// Stops passing this header on from the upstream's error replies. A name that ends in `*`
        /// is a prefix.
        drop_header: &str => headers;
        /// Sets how much of an error body is read, after decompression. The default is 64 KiB.
        max_error_body_bytes: usize => reading;
        /// Sets how long to wait for an error's body. The default is 5 s.
        error_body_timeout: Duration => reading;
        /// Sets the number of characters at which an upstream's message is cut. The default is
        /// 1,024.
        max_message_chars: usize => reading;
        /// Also shows the client the `type`, the `title` and the extra JSON members of the
        /// upstream's error. They are redacted, and limited to 32 members and 8 KiB. It is off by
        /// default.
        keep_members: bool => reading;
        /// Hides the message and code of the upstream's 5xx errors, which then go only to the log
        /// and to `full` detail. The client still gets the status, the reason and any wait. It is
        /// off by default.
        conceal_5xx: bool => reading;
    }

    /// Teaches the layer to recognise an error. One whose code or type is `sign`, or whose message
    /// contains it, gets `reason`. Letter case is ignored, and your signs are tried before the
    /// built-in ones.
    #[must_use]
    pub fn reason_for(mut self, sign: impl Into<String>, reason: Reason) -> Self {
        self.reading = self.reading.reason_for(sign, reason);
        self
    }

    /// Sends the client's `Host` to the [`endpoints`](Self::endpoints), in place of their own.
    #[must_use]
    pub fn preserve_host(mut self, preserve: bool) -> Self {
        self.preserve_host = preserve;
        self
    }

    /// Looks for an error document in each 200 JSON body, and treats one as an error reply. This
    /// holds the response back while its body is read, so it is off by default.
    #[must_use]
    pub fn errors_in_success(mut self, look: bool) -> Self {
        self.errors_in_success = look;
        self
    }

    /// Declares what the upstream can do, such as `"tools"`. A [`Failover`](crate::Failover) skips
    /// an upstream that lacks a capability which the request [requires](crate::Requires).
    #[must_use]
    pub fn capabilities(
        mut self,
        names: impl IntoIterator<Item = impl Into<Cow<'static, str>>>,
    ) -> Self {
        self.capabilities.extend(names.into_iter().map(Into::into));
        self
    }

    /// Adds a function that turns the errors of your client into faults.
    ///
    /// It is called with an error and then with each of its sources, before the built-in rules.
    /// Return `None` for an error that you do not know.
    #[must_use]
    pub fn classifier<C>(mut self, classifier: C) -> Self
    where
        C: Fn(&(dyn Error + 'static)) -> Option<Fault> + Send + Sync + 'static,
    {
        self.classifiers.push(Hook(Arc::new(classifier)));
        self
    }

    /// Adds a function that reads an upstream's error body of a shape that the layer does not know.
    /// It runs first. Return `None` to leave the body to the built-in reader.
    #[must_use]
    pub fn body_reader<F>(mut self, reader: F) -> Self
    where
        F: Fn(&ErrorReply<'_>) -> Option<Fault> + Send + Sync + 'static,
    {
        self.reading = self.reading.body_reader(reader);
        self
    }

    /// Builds the layer. All the services that it makes share one breaker, one retry budget and one
    /// rotation of the endpoints.
    pub fn build(self) -> UpstreamLayer {
        let name = self.name.unwrap_or_else(|| "upstream".into());
        let on_error = self.on_error.or(self.preset.map(Preset::on_error)).unwrap_or_default();
        let timeout_is_bad_gateway = self.preset.is_some_and(Preset::timeout_is_bad_gateway);
        let on_error =
            self.reading.on_error(on_error).timeout_is_bad_gateway(timeout_is_bad_gateway);

        let mut classify = ClassifyLayer::new(name.clone())
            .errors_in_success(self.errors_in_success)
            .read_errors_like(&on_error);
        for Hook(classifier) in self.classifiers {
            classify = classify.classifier(move |error| classifier(error));
        }
        classify = self.timeout.into_iter().fold(classify, ClassifyLayer::timeout);
        classify =
            self.body_idle_timeout.into_iter().fold(classify, ClassifyLayer::body_idle_timeout);
        let stream =
            self.stream.map(|policy| StreamCheckLayer::new(policy).read_errors_like(&on_error));

        self.breaker.iter().for_each(|breaker| breaker.set_default_name(name.clone()));
        let handle = self.breaker.as_ref().and_then(BreakerLayer::breaker).cloned();
        let endpoints = self.endpoints.clone().map(|endpoints| {
            let layer =
                EndpointsLayer::new(name.clone(), endpoints).preserve_host(self.preserve_host);
            handle.iter().cloned().fold(layer, EndpointsLayer::breaker)
        });
        let breaker = self.breaker.filter(|_| endpoints.is_none() || handle.is_none());
        let retry = self.retry.map(|policy| match self.timeout {
            Some(timeout) => RetryLayer::with_timeout(policy, timeout).delegate_timeouts(),
            None => RetryLayer::new(policy).delegate_timeouts(),
        });
        super::UpstreamLayer(Arc::new(Parts {
            name,
            capabilities: self.capabilities,
            handles: (handle, self.endpoints),
            headers: self.headers,
            on_error,
            retry,
            endpoints,
            breaker,
            stream,
            classify,
        }))
    }
}

impl Preset {
    /// Returns an [`OnErrorLayer`] that treats an upstream's errors as this preset does.
    pub fn on_error_layer(self) -> OnErrorLayer {
        OnErrorLayer::new(self.on_error()).timeout_is_bad_gateway(self.timeout_is_bad_gateway())
    }
}
