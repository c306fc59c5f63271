//! aide, and utoipa 5.

use aide::axum::{ApiRouter, routing::get_with};
use tower_faultline::{Fault, FaultLayer, HandlerResult, IntoFault};

use crate::{
    derive::{PaymentError, ShopError},
    support::serve,
};

#[tokio::test]
async fn faults_are_the_errors_of_aides_handlers() {
    async fn fault() -> Result<String, Fault> {
        Err(Fault::gone())
    }
    async fn any() -> HandlerResult<String> {
        Ok("x".parse::<u8>()?.to_string())
    }
    async fn derived() -> Result<String, PaymentError> {
        Err(PaymentError::Declined)
    }
    let mut api = aide::openapi::OpenApi::default();
    let app = ApiRouter::new()
        .api_route("/fault", get_with(fault, |operation| operation.response::<410, Fault>()))
        .api_route("/any", get_with(any, |operation| operation))
        .api_route("/derived", get_with(derived, |operation| operation))
        .layer(FaultLayer::new())
        .finish_api(&mut api);

    let server = serve(app).await;
    let api = serde_json::to_value(api).unwrap();
    for (path, status, documented) in
        [("/fault", 410, "200 410"), ("/any", 500, "200"), ("/derived", 402, "200 402 403")]
    {
        assert_eq!(server.ask(&format!("GET {path}"), "").await.json()["status"], status);
        let responses = api["paths"][path]["get"]["responses"].as_object().unwrap();
        assert_eq!(responses.keys().cloned().collect::<Vec<_>>().join(" "), documented);
    }
    let declined = &api["paths"]["/derived"]["get"]["responses"]["402"];
    assert_eq!(declined["description"], "Payment Required: `declined`");
}

#[test]
fn a_document_of_utoipa_5_gets_the_derived_codes() {
    #[utoipa::path(get, path = "/orders", responses((status = 402, description = "Ours")))]
    #[expect(dead_code)]
    fn orders() {}

    #[derive(utoipa::OpenApi)]
    #[openapi(paths(orders))]
    struct Api;

    let mut api = <Api as utoipa::OpenApi>::openapi();
    FaultLayer::new().add_to_utoipa_5(&mut api, &ShopError::codes());
    let api = serde_json::to_value(api).unwrap();
    let responses = &api["paths"]["/orders"]["get"]["responses"];
    assert_eq!(responses["402"]["description"], "Ours");
    assert_eq!(responses["5XX"]["$ref"], "#/components/responses/Fault5XX");
    assert_eq!(responses["409"]["$ref"], "#/components/responses/Fault409");
    let content =
        &api["components"]["responses"]["Fault409"]["content"]["application/problem+json"];
    assert_eq!(content["examples"]["out_of_stock"]["value"]["title"], "Out of stock");
    let schema = api.pointer(&content["schema"]["$ref"].as_str().unwrap()[1..]).unwrap();
    assert_eq!(schema["properties"]["status"]["type"], "integer");
}
