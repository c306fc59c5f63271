//! Makes a doctest of every Rust block in the README and the manual.

macro_rules! pages {
    ($($name:ident = $path:literal,)*) => {$(
        #[doc = include_str!(concat!("../../", $path))]
        mod $name {}
    )*};
}

pages! {
    readme = "README.md",
    tutorial = "docs/tutorial.md",
    recipes = "docs/recipes.md",
    architecture = "docs/architecture.md",
    breaker = "docs/breaker.md",
    configuration = "docs/configuration.md",
    kinds_and_formats = "docs/kinds-and-formats.md",
    layer_order = "docs/layer-order.md",
    limits = "docs/limits.md",
    migrating = "docs/migrating.md",
    observability = "docs/observability.md",
    other_clients = "docs/other-clients.md",
    own_errors = "docs/own-errors.md",
    existing_service = "docs/existing-service.md",
    redaction = "docs/redaction.md",
    fleet = "docs/fleet.md",
    own_layers = "docs/own-layers.md",
    performance = "docs/performance.md",
    several_upstreams = "docs/several-upstreams.md",
    streams = "docs/streams.md",
    upgrading = "docs/upgrading.md",
    upstreams = "docs/upstreams.md",
}
