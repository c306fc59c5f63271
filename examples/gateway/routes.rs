//! From the config's upstreams and routes to one router.

use std::{
    collections::{BTreeMap, BTreeSet},
    convert::Infallible,
};

use axum::{Router, extract::Request, response::IntoResponse};
use tower::{Layer, Service};
use tower_faultline::{
    AnyCase, BoxError, Failover, FailoverBuilder, Fault, FaultLayer, Merge, MergeBuilder,
    UpstreamLayer, UpstreamService,
};

use crate::{client::Client, config::Route};

type Upstreams = BTreeMap<String, UpstreamService<Client>>;

pub(crate) fn router(
    upstreams: &[UpstreamLayer],
    routes: Vec<AnyCase<Route>>,
    client: &Client,
) -> Result<Router, BoxError> {
    let mut services = Upstreams::new();
    for layer in upstreams {
        let name = layer.name();
        if layer.endpoints().is_none() {
            return Err(format!("upstream {name:?} has no `endpoints`").into());
        }
        services.insert(name.to_owned(), layer.layer(client.clone()));
    }

    let (mut router, mut seen) = (Router::new(), BTreeSet::new());
    for AnyCase(route) in routes {
        let prefix = route.prefix.clone();
        if !seen.insert(prefix.trim_end_matches('/').to_owned()) {
            return Err(format!("two routes have the `prefix` {prefix:?}").into());
        }
        router =
            add(router, route, &services).map_err(|error| format!("route {prefix:?}: {error}"))?;
    }
    Ok(router.fallback(Fault::no_route()))
}

fn add(router: Router, route: Route, upstreams: &Upstreams) -> Result<Router, BoxError> {
    let prefix = &*route.prefix;
    if !prefix.starts_with('/')
        || prefix.contains(['{', '}', '*', '?', '#', ' '])
        || prefix.contains("/:")
    {
        return Err(r#"`prefix` must be a plain path, such as "/v1""#.into());
    }
    if !prefix.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(
            "`prefix` must be as clients send it, so percent-encode what is not ASCII".into()
        );
    }
    let failover_keys = route.requires.is_some()
        || route.failover_on.is_some()
        || route.max_replay_kb.is_some()
        || route.repeat_non_idempotent.or(route.forward_credentials).is_some();
    if failover_keys && route.failover.is_none() {
        return Err("`failover_on`, `max_replay_kb`, `requires`, `repeat_non_idempotent` and \
            `forward_credentials` need `failover`"
            .into());
    }
    if route.error_keys.is_some() && route.merge.is_none() {
        return Err("`error_keys` needs `merge`".into());
    }

    let find = |name: &String| {
        let known = || upstreams.keys().map(String::as_str).collect::<Vec<_>>().join(", ");
        upstreams
            .get(name)
            .cloned()
            .ok_or_else(|| format!("upstream {name:?} is not one of: {}", known()))
    };
    let find_all = |names: &[String]| names.iter().map(find).collect::<Result<Vec<_>, _>>();
    let errors = route.errors.map(|errors| errors.build());
    Ok(match (&route.upstream, route.failover.as_deref(), route.merge.as_deref()) {
        (Some(name), None, None) => mount(router, prefix, errors, find(name)?),
        (None, Some(names @ [_, ..]), None) => {
            let mut list = Failover::builder()
                .failover_on(route.failover_on.unwrap_or_default())
                .requires(route.requires.unwrap_or_default())
                .repeat_non_idempotent(route.repeat_non_idempotent.unwrap_or_default())
                .forward_credentials(route.forward_credentials.unwrap_or_default());
            if let Some(kib) = route.max_replay_kb {
                let bytes = kib.checked_mul(1024).filter(|bytes| *bytes > 0);
                list = list.max_replay_bytes(
                    bytes.ok_or("`max_replay_kb` must be at least 1, and fit in memory")?,
                );
            }
            let list = find_all(names)?.into_iter().fold(list, FailoverBuilder::upstream);
            mount(router, prefix, errors, list.build())
        }
        (None, None, Some(names @ [_, ..])) => {
            let merge = Merge::builder().error_keys(route.error_keys.unwrap_or_default());
            let merge = find_all(names)?.into_iter().fold(merge, MergeBuilder::upstream);
            mount(router, prefix, errors, merge.build())
        }
        _ => {
            return Err(
                "name its upstreams in exactly one of `upstream`, `failover` and `merge`".into()
            );
        }
    })
}

/// Serves `prefix` and all below it. The longest prefix wins.
fn mount<S, R>(router: Router, prefix: &str, errors: Option<FaultLayer>, service: S) -> Router
where
    S: Service<Request, Response = axum::http::Response<R>, Error = Infallible>
        + Clone
        + Send
        + Sync
        + 'static,
    S::Future: Send,
    S::Response: IntoResponse,
    R: axum::body::HttpBody<Data = axum::body::Bytes, Error = Fault> + Send + 'static,
{
    let base = prefix.trim_end_matches('/');
    let paths = [base.to_owned(), format!("{base}/"), format!("{base}/{{*rest}}")];
    paths.iter().filter(|path| !path.is_empty()).fold(router, |router, path| match &errors {
        Some(errors) => router.route_service(path, errors.layer(service.clone())),
        None => router.route_service(path, service.clone()),
    })
}
