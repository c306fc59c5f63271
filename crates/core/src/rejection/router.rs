//! What shows that a request or a response has been through an axum router.

/// The URI that the client asked for, where an axum router is further out.
#[inline]
#[cfg_attr(not(feature = "axum"), expect(unused_variables))]
pub fn original_uri<B>(request: &http::Request<B>) -> Option<&http::Uri> {
    #[cfg(feature = "axum")]
    if let Some(original) = request.extensions().get::<axum::extract::OriginalUri>() {
        return Some(&original.0);
    }
    None
}

/// The route that matched a request.
#[derive(Clone, Debug)]
pub struct Route {
    #[cfg(feature = "axum")]
    path: axum::extract::MatchedPath,
}

impl Route {
    /// The route of `request`, where an axum router further out has found one.
    #[inline]
    #[cfg_attr(not(feature = "axum"), expect(unused_variables))]
    pub fn of<B>(request: &http::Request<B>) -> Option<Self> {
        #[cfg(feature = "axum")]
        if let Some(route) = request.extensions().get::<axum::extract::MatchedPath>() {
            return Some(Self { path: route.clone() });
        }
        None
    }

    /// Names the parameter in a `Path` rejection for which axum gives no name.
    pub fn name_parameter(&self, fault: crate::Fault) -> crate::Fault {
        #[cfg(feature = "axum")]
        let fault = super::name_path_parameter(fault, self.path.as_str());
        fault
    }
}

/// Whether `B` is axum's body, or a wrapper that keeps its error type.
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
