// Errors are plain text, apart from a 422, which maps each field to its messages.

use anyhow::Context;
use axum::{
    Json, Router,
    extract::{Path, Query, State},
    http::StatusCode,
    routing::{get, post},
};
use sqlx::{SqlitePool, sqlite::SqlitePoolOptions};
use validator::Validate;

use self::error::{Error, Result};

#[derive(serde::Deserialize, Validate)]
struct Article {
    #[validate(length(min = 3, message = "is too short"))]
    #[validate(does_not_contain(pattern = "A", message = "has a capital"))]
    slug: String,
    #[validate(length(min = 1, message = "can't be blank"))]
    body: String,
}

#[derive(serde::Deserialize)]
struct Login {
    token: Option<String>,
}

async fn create(State(db): State<SqlitePool>, Json(new): Json<Article>) -> Result<StatusCode> {
    new.validate()?;
    let insert = sqlx::query("insert or ignore into articles values (?, ?)");
    if insert.bind(new.slug).bind(new.body).execute(&db).await?.rows_affected() == 0 {
        Err(error::invalid("slug", "is taken"))?;
    }
    Ok(StatusCode::CREATED)
}

async fn read(State(db): State<SqlitePool>, Path(slug): Path<String>) -> Result<String> {
    let select = sqlx::query_scalar("select body from articles where slug = ?");
    Ok(select.bind(slug).fetch_one(&db).await?)
}

async fn delete(Query(login): Query<Login>) -> Result<()> {
    if login.token.ok_or(Error::Unauthorized)? != "author" {
        Err(Error::Forbidden)?;
    }
    Ok(())
}

async fn tags(State(db): State<SqlitePool>) -> Result<String> {
    Ok(sqlx::query_scalar("select name from tags").fetch_one(&db).await?)
}

async fn feed() -> Result<String> {
    Ok(std::fs::read_to_string("no/such/feed.xml").context("loading the feed")?)
}

pub async fn app() -> Router {
    let db = SqlitePoolOptions::new().max_connections(1).connect("sqlite::memory:").await.unwrap();
    sqlx::query("create table articles (slug text unique, body text)").execute(&db).await.unwrap();
    let routes = Router::new()
        .route("/articles", post(create))
        .route("/articles/{slug}", get(read).delete(delete))
        .route("/tags", get(tags))
        .route("/feed", get(feed));
    error::finish(routes.with_state(db))
}
