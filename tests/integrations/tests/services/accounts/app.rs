// Every error is `{"kind":…,"message":…,"details":[[field, problem],…]}`.

use axum::{
    Router,
    routing::{get, post},
};
use garde::Validate;

use self::error::{AppError, Json, Path, Result};

#[derive(serde::Deserialize, Validate)]
struct NewUser {
    #[garde(length(min = 1))]
    name: String,
    #[garde(length(min = 8))]
    password: String,
}

async fn register(Json(user): Json<NewUser>) -> Result<String> {
    user.validate()?;
    if user.name == "root" {
        Err(AppError::Exists(user.name.clone()))?;
    }
    Ok(user.name)
}

async fn profile(Path(id): Path<u32>) -> Result<&'static str> {
    match id {
        1 => Ok("root"),
        2 => Err(AppError::Inactive)?,
        _ => Err(AppError::NoUser(id))?,
    }
}

async fn session() -> Result<()> {
    Err(AppError::NoSession)?
}

async fn avatar() -> Result<Vec<u8>> {
    Ok(std::fs::read("no/such/avatar.png")?)
}

async fn quota() -> Result<String> {
    Ok("a corrupt setting".parse::<u32>()?.to_string())
}

pub fn app() -> Router {
    let routes = Router::new()
        .route("/users", post(register))
        .route("/users/{id}", get(profile))
        .route("/session", get(session))
        .route("/avatar", get(avatar))
        .route("/quota", get(quota));
    error::finish(routes)
}
