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
/// It is also an upstream's table in a config file, which leaves the [`name`](Self::name) to you.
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
        /// Names the upstream: the `destination` of its faults, and its label in logs and metrics.
        name: impl Into<Arc<str>>;
        /// Takes another gateway's `on_error` as the default. An explicit one wins, in any order.
        preset: Preset;
        /// Sets what a client gets of the upstream's 4xx and 5xx.
        on_error: OnError;
        /// Sets how long the response head may take, over all attempts.
        timeout: Duration;
        /// Sets how long the upstream may be silent in any response body.
        body_idle_timeout: Duration;
        /// Sends requests to these endpoints in turn, in place of the request's own authority.
        endpoints: Endpoints;
        /// Guards the upstream with a [`Breaker`](crate::Breaker), or with
        /// [`BreakerLayer::keyed`]. Each of several endpoints gets its own copy of a `Breaker`.
        breaker: impl Into<BreakerLayer>;
        /// Makes a failed call again.
        retry: RetryPolicy;
        /// Checks its event streams against a [`Protocol`](crate::Protocol) or a [`StreamPolicy`].
        stream: impl Into<StreamPolicy>;
        /// Adds a name, or a prefix that ends in `*`, to the headers that survive from its errors.
        preserve_header: &str => headers;
        /// Takes a name, or a prefix that ends in `*`, off the headers that survive from its errors.
        drop_header: &str => headers;
        /// Sets how much of an error body is read, after decompression. The default is 64 KiB.
        max_error_body_bytes: usize => reading;
        /// Sets how long an error body is waited for. The default is 5 s.
        error_body_timeout: Duration => reading;
        /// Sets the length at which its message is cut. The default is 1,024.
        max_message_chars: usize => reading;
        /// Lets the upstream's own `type`, `title` and extra members go out, bounded and redacted.
        keep_members: bool => reading;
        /// Keeps only the status of a 5xx. Its message and code become the private cause.
        conceal_5xx: bool => reading;
    }

    /// Gives `reason` to an error whose code or type is `sign`, or whose message contains it.
    #[must_use]
    pub fn reason(mut self, sign: impl Into<String>, reason: Reason) -> Self {
        self.reading = self.reading.reason(sign, reason);
        self
    }

    /// Sends the client's `Host` to the [`endpoints`](Self::endpoints), in place of their own.
    #[must_use]
    pub fn preserve_host(mut self, preserve: bool) -> Self {
        self.preserve_host = preserve;
        self
    }

    /// Looks for an error document in each 200 JSON body, and treats it as an error reply.
    #[must_use]
    pub fn errors_in_success(mut self, look: bool) -> Self {
        self.errors_in_success = look;
        self
    }

    /// Declares what it can do, for [`Failover`](crate::Failover).
    #[must_use]
    pub fn capabilities(
        mut self,
        names: impl IntoIterator<Item = impl Into<Cow<'static, str>>>,
    ) -> Self {
        self.capabilities.extend(names.into_iter().map(Into::into));
        self
    }

    /// Adds a classifier. It sees each error of a chain before the built-in rules do, and
    /// declines with `None`.
    #[must_use]
    pub fn classifier<C>(mut self, classifier: C) -> Self
    where
        C: Fn(&(dyn Error + 'static)) -> Option<Fault> + Send + Sync + 'static,
    {
        self.classifiers.push(Hook(Arc::new(classifier)));
        self
    }

    /// Adds a reader of error bodies. It runs before the built-in rules, and declines with `None`.
    #[must_use]
    pub fn body_reader<F>(mut self, reader: F) -> Self
    where
        F: Fn(&ErrorReply<'_>) -> Option<Fault> + Send + Sync + 'static,
    {
        self.reading = self.reading.body_reader(reader);
        self
    }

    /// Makes the layer. All its services share one breaker, one retry budget and one turn among
    /// the endpoints.
    pub fn build(self) -> UpstreamLayer {
        let name = self.name.unwrap_or_else(|| "upstream".into());
        let on_error = self.on_error.or(self.preset.map(Preset::on_error)).unwrap_or_default();
        let timeout_is_bad_gateway = self.preset.is_some_and(Preset::timeout_is_bad_gateway);
        let on_error =
            self.reading.on_error(on_error).timeout_is_bad_gateway(timeout_is_bad_gateway);

        let mut classify = ClassifyLayer::new(name.clone())
            .errors_in_success(self.errors_in_success)
            .read_as(&on_error);
        for Hook(classifier) in self.classifiers {
            classify = classify.classifier(move |error| classifier(error));
        }
        classify = self.timeout.into_iter().fold(classify, ClassifyLayer::timeout);
        classify =
            self.body_idle_timeout.into_iter().fold(classify, ClassifyLayer::body_idle_timeout);
        let stream = self.stream.map(|policy| StreamCheckLayer::new(policy).read_as(&on_error));

        self.breaker.iter().for_each(|breaker| breaker.set_default_name(name.clone()));
        let handle = self.breaker.as_ref().and_then(BreakerLayer::breaker).cloned();
        let endpoints = self.endpoints.clone().map(|endpoints| {
            let layer =
                EndpointsLayer::new(name.clone(), endpoints).preserve_host(self.preserve_host);
            handle.iter().cloned().fold(layer, EndpointsLayer::breaker)
        });
        let breaker = self.breaker.filter(|_| endpoints.is_none() || handle.is_none());
        let retry = self.retry.map(|policy| match self.timeout {
            Some(timeout) => RetryLayer::with_timeout(policy, timeout).timed_by_classify(),
            None => RetryLayer::new(policy).timed_by_classify(),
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
    /// An [`OnErrorLayer`] that treats an upstream's errors as this preset does.
    pub fn on_error_layer(self) -> OnErrorLayer {
        OnErrorLayer::new(self.on_error()).timeout_is_bad_gateway(self.timeout_is_bad_gateway())
    }
}
