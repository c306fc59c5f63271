//! reqwest's client as a service of `http` requests.

use std::{
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body;
use tower_service::Service;

use crate::{BoxBody, BoxError};

macro_rules! reqwest_service {
    ($(#[$doc:meta])* $reqwest:ident => $service:ident, $future:ident) => {
        $(#[$doc])*
        #[derive(Clone)]
        pub struct $service($reqwest::Client);

        impl $service {
            /// Wraps `client`.
            pub fn new(client: $reqwest::Client) -> Self {
                Self(client)
            }
        }

        impl<B> Service<Request<B>> for $service
        where
            B: Body<Data = Bytes> + Send + 'static,
            B::Error: Into<BoxError>,
        {
            type Response = Response<$reqwest::Body>;
            type Error = $reqwest::Error;
            type Future = $future;

            fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), $reqwest::Error>> {
                self.0.poll_ready(cx)
            }

            fn call(&mut self, request: Request<B>) -> $future {
                let request = request.map(|body| match body.is_end_stream() {
                    true => $reqwest::Body::default(),
                    false => $reqwest::Body::wrap(BoxBody::new(body)),
                });
                $future(
                    $reqwest::Request::try_from(request).map(|request| self.0.call(request)).map_err(Some),
                )
            }
        }

        tower_faultline_core::opaque_debug!($service);

        #[doc = concat!("The response future of [`", stringify!($service), "`].")]
        pub struct $future(
            Result<<$reqwest::Client as Service<$reqwest::Request>>::Future, Option<$reqwest::Error>>,
        );

        impl Future for $future {
            type Output = Result<Response<$reqwest::Body>, $reqwest::Error>;

            fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
                match &mut self.0 {
                    Ok(pending) => Pin::new(pending).poll(cx).map_ok(Response::from),
                    Err(error) => error.take().map_or(Poll::Pending, |error| Poll::Ready(Err(error))),
                }
            }
        }

        tower_faultline_core::opaque_debug!($future);
    };
}

#[cfg(feature = "reqwest")]
reqwest_service! {
    /// Lets [`UpstreamLayer`](crate::UpstreamLayer) wrap a reqwest client. Bodies stream both ways.
    ///
    /// For a proxy, build the client with `redirect(Policy::none())`, so that redirects reach the caller.
    ///
    /// ```no_run
    /// use tower::Layer;
    /// use tower_faultline::{ReqwestService, UpstreamLayer};
    ///
    /// let openai = UpstreamLayer::new("openai").layer(ReqwestService::new(reqwest::Client::new()));
    /// ```
    reqwest => ReqwestService, ReqwestFuture
}

#[cfg(feature = "reqwest-012")]
reqwest_service! {
    /// Lets [`UpstreamLayer`](crate::UpstreamLayer) wrap a client of reqwest 0.12, as
    /// `ReqwestService` does for 0.13.
    reqwest_012 => Reqwest012Service, Reqwest012Future
}
