// Every error is `{"errors":[{"detail":…}]}`, axum's own and a panic included.

use std::time::Duration;

use axum::{
    Json, Router,
    extract::Path,
    routing::{get, put},
};

use self::error::{Refusal, Result};

#[derive(serde::Deserialize)]
struct Package {
    name: String,
}

async fn version(Path((name, major)): Path<(String, u32)>) -> Result<String> {
    if !name.chars().all(char::is_alphanumeric) {
        Err(Refusal::BadName(name.clone()))?;
    }
    Ok((major == 1).then_some(name).ok_or(Refusal::NoVersion(major))?)
}

async fn publish(Json(package): Json<Package>) -> Result<()> {
    match &*package.name {
        "std" => Err(Refusal::Reserved)?,
        _ => Err(Refusal::TooFast(Duration::from_secs(600)))?,
    }
}

async fn yank() -> Result<()> {
    Err(Refusal::ReadOnly)?
}

async fn index() -> Result<String> {
    Ok(std::fs::read_to_string("no/such/index")?)
}

async fn downloads() -> Result<Json<u64>> {
    Ok(Json(serde_json::from_str("a corrupt counter")?))
}

async fn bug() -> &'static str {
    panic!("a bug")
}

pub fn app() -> Router {
    let routes = Router::new()
        .route("/packages/{name}/{major}", get(version))
        .route("/packages", put(publish).delete(yank))
        .route("/index", get(index))
        .route("/downloads", get(downloads))
        .route("/panic", get(bug));
    error::finish(routes)
}
