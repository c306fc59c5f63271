//! gRPC, JSON-RPC, browsers, OpenAPI, metrics and tower-http, each with its real counterpart.

mod client;
mod grpc;
mod jsonrpc;
mod negotiation;
mod observability;
mod openapi;
mod proxy_status;
mod schemas;
#[expect(dead_code, reason = "only the `formats` tests use all of it")]
#[path = "../formats/support.rs"]
mod support;
mod with_tower_http;
