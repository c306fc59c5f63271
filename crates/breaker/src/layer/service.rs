use std::{
    convert::Infallible,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body;
use tower_faultline_core::BoxError;
use tower_service::Service;

use super::{BreakerBody, BreakerFuture, BreakerLayer, Gate};

/// The service that [`BreakerLayer`] makes.
#[derive(Clone)]
pub struct BreakerService<S> {
    pub(super) inner: S,
    pub(super) layer: BreakerLayer,
    pub(super) gate: Gate,
}

tower_faultline_core::opaque_debug!(BreakerService<S>);

impl<S, B, R> Service<Request<B>> for BreakerService<S>
where
    S: Service<Request<B>, Response = Response<R>>,
    S::Error: Into<BoxError>,
    B: Body + 'static,
    R: Body<Data = Bytes>,
    R::Error: Into<BoxError>,
{
    type Response = Response<BreakerBody<R>>;
    type Error = Infallible;
    type Future = BreakerFuture<S::Future>;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        self.gate.poll_ready(&self.layer, &mut self.inner, cx)
    }

    #[inline]
    fn call(&mut self, request: Request<B>) -> Self::Future {
        self.gate.call(&self.layer, &mut self.inner, request)
    }
}
