//! sqlx, over a real SQLite.

use axum::{Json, Router, routing::post};
use sqlx::{Connection, SqliteConnection};
use tower_faultline::{Fault, FaultLayer, HandlerResult, IntoFault, sqlx_classifier};

use crate::support::serve;

#[derive(Debug, thiserror::Error, IntoFault)]
enum StoreError {
    #[error(transparent)]
    Database(#[from] sqlx::Error),
}

async fn run(case: usize) -> sqlx::Result<()> {
    let mut db = SqliteConnection::connect("sqlite::memory:").await?;
    let schema =
        "create table members (email text unique not null); insert into members values ('a')";
    sqlx::raw_sql(schema).execute(&mut db).await?;
    let statements = [
        "select * from members where email = 'b'",
        "insert into members values ('a') returning *",
        "insert into members values (null) returning *",
    ];
    sqlx::query(statements[case]).fetch_one(&mut db).await.map(drop)
}

#[tokio::test]
async fn a_missing_row_and_a_duplicate_are_4xx_only_when_asked_for_and_name_no_table() {
    let app = Router::new()
        .route("/fault", post(async |Json(case)| Ok::<_, Fault>(run(case).await?)))
        .route("/any", post(async |Json(case)| HandlerResult::Ok(run(case).await?)))
        .route("/derived", post(async |Json(case)| Ok::<_, StoreError>(run(case).await?)));
    let asked = FaultLayer::builder().classifier(sqlx_classifier).build();
    for (layer, statuses) in [(FaultLayer::new(), [500; 3]), (asked, [404, 409, 500])] {
        let server = serve(app.clone().layer(layer)).await;
        for line in ["POST /fault", "POST /any", "POST /derived"] {
            for (case, status) in statuses.into_iter().enumerate() {
                let reply = server.ask(line, &case.to_string()).await;
                assert_eq!(reply.status, status, "{line} {case}");
                assert!(
                    !reply.text.contains("members") && !reply.text.contains("email"),
                    "{reply:?}"
                );
            }
        }
    }
}
