//! Names for the future and body of a composed layer, which keep its parts out of the API.

/// `$future<F, R>` wraps `$stack_future`, and `$body<R>` wraps the `$stack_body` that it yields.
macro_rules! opaque {
    (
        $(#[$future_doc:meta])* $future:ident = $stack_future:ty;
        $(#[$body_doc:meta])* $body:ident = $stack_body:ty;
    ) => {
        pin_project_lite::pin_project! {
            $(#[$future_doc])*
            pub struct $future<F, R> {
                #[pin]
                stack: $stack_future,
            }
        }

        impl<F, R, E> Future for $future<F, R>
        where
            F: Future<Output = Result<http::Response<R>, E>>,
            E: Into<crate::BoxError>,
            R: http_body::Body<Data = bytes::Bytes> + Send + 'static,
            R::Error: Into<crate::BoxError>,
        {
            type Output = Result<http::Response<$body<R>>, std::convert::Infallible>;

            #[inline]
            fn poll(
                self: std::pin::Pin<&mut Self>,
                cx: &mut std::task::Context<'_>,
            ) -> std::task::Poll<Self::Output> {
                self.project().stack.poll(cx).map_ok(|response| response.map(|stack| $body { stack }))
            }
        }

        tower_faultline_core::opaque_debug!($future<F, R>);

        pin_project_lite::pin_project! {
            $(#[$body_doc])*
            pub struct $body<R> {
                #[pin]
                stack: $stack_body,
            }
        }

        impl<R> http_body::Body for $body<R>
        where
            R: http_body::Body<Data = bytes::Bytes>,
            R::Error: Into<crate::BoxError>,
        {
            type Data = bytes::Bytes;
            type Error = crate::Fault;

            #[inline]
            fn poll_frame(
                self: std::pin::Pin<&mut Self>,
                cx: &mut std::task::Context<'_>,
            ) -> std::task::Poll<Option<Result<http_body::Frame<bytes::Bytes>, crate::Fault>>> {
                self.project().stack.poll_frame(cx)
            }

            #[inline]
            fn is_end_stream(&self) -> bool {
                self.stack.is_end_stream()
            }

            #[inline]
            fn size_hint(&self) -> http_body::SizeHint {
                self.stack.size_hint()
            }
        }

        /// An empty body, which some of tower-http's layers need of the service inside them.
        impl<R> Default for $body<R> {
            fn default() -> Self {
                Self { stack: Default::default() }
            }
        }

        tower_faultline_core::opaque_debug!($body<R>);
    };
}

pub(crate) use opaque;
