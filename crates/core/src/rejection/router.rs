//! What shows that a request or a response has been through an axum router.

/// Where an axum router is further out: the URI that the client asked for, and whether a route
/// matched it.
#[inline]
#[cfg_attr(not(feature = "axum"), expect(unused_variables))]
pub fn routing<B>(request: &http::Request<B>) -> Option<(&http::Uri, bool)> {
    #[cfg(feature = "axum")]
    if let Some(original) = request.extensions().get::<axum::extract::OriginalUri>() {
        return Some((
            &original.0,
            request.extensions().get::<axum::extract::MatchedPath>().is_some(),
        ));
    }
    None
}

/// Whether `B` is axum's body, or a wrapper that keeps its error type.
#[cfg_attr(not(feature = "axum"), expect(clippy::extra_unused_type_parameters))]
pub fn is_axum_body<B: http_body::Body + 'static>() -> bool {
    #[cfg(feature = "axum")]
    if std::any::TypeId::of::<B::Error>() == std::any::TypeId::of::<axum::Error>() {
        return true;
    }
    false
}

/// Whether a response could be one of axum's rejections, or its 404 or 405. Those have a plain
/// type or none, and no sign of having come over a connection.
pub fn may_be_axums(head: &http::response::Parts) -> bool {
    #[cfg(feature = "hyper-util")]
    if head.extensions.get::<hyper_util::client::legacy::connect::HttpInfo>().is_some() {
        return false;
    }
    matches!(crate::headers::content_type(&head.headers), b"" | b"text/plain; charset=utf-8")
        && !head.headers.contains_key(http::header::DATE)
        && !head.headers.contains_key(http::header::SERVER)
}
