//! The embedded DynamoDB over HTTP. The library's own server answers every web page, and takes no guard.

use std::sync::{Arc, Mutex, PoisonError};

use api::header_text;
use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::post;
use axum::{Router, middleware};
use dynoxide::{Database, DynoxideError};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::tokens::Tokens;

const BODY_LIMIT: usize = 16 * 1024 * 1024;

pub fn routes(database: Database) -> Router {
    Router::new()
        .route("/", post(answer).get(async || [("x-dynoxide-version", dynoxide::PRODUCT_VERSION)]))
        .layer(DefaultBodyLimit::max(BODY_LIMIT))
        .layer(middleware::from_fn(super::guard::local_only))
        .with_state((database, Arc::default()))
}

async fn answer(
    State((database, tokens)): State<(Database, Arc<Mutex<Tokens>>)>,
    headers: HeaderMap,
    body: Bytes,
) -> impl IntoResponse {
    let target = header_text(&headers, "x-amz-target").unwrap_or_default();
    let (status, json) = match call(&database, &tokens, target.rsplit('.').next().unwrap_or_default(), &body)
    {
        Ok(json) => (StatusCode::OK, json),
        Err(error) => {
            (StatusCode::from_u16(error.status_code()).unwrap_or(StatusCode::BAD_REQUEST), error.to_json())
        }
    };
    (status, [(header::CONTENT_TYPE, "application/x-amz-json-1.0")], json)
}

fn call(
    database: &Database,
    tokens: &Mutex<Tokens>,
    operation: &str,
    body: &[u8],
) -> dynoxide::Result<String> {
    match operation {
        "BatchGetItem" => run(body, |request| database.batch_get_item(request)),
        "BatchWriteItem" => run(body, |request| database.batch_write_item(request)),
        "CreateTable" => run(body, |request| database.create_table(request)),
        "DeleteItem" => run(body, |request| database.delete_item(request)),
        "DeleteTable" => run(body, |request| database.delete_table(request)),
        "DescribeStream" => run(body, |request| database.describe_stream(request)),
        "DescribeTable" => run(body, |request| database.describe_table(request)),
        "DescribeTimeToLive" => run(body, |request| database.describe_time_to_live(request)),
        "ExecuteStatement" => run(body, |request| database.execute_statement(request)),
        "GetItem" => run(body, |request| database.get_item(request)),
        "GetRecords" => run(body, |request| database.get_records(request)),
        "GetShardIterator" => run(body, |request| database.get_shard_iterator(request)),
        "ListStreams" => run(body, |request| database.list_streams(request)),
        "ListTables" => run(body, |request| database.list_tables(request)),
        "PutItem" => run(body, |request| database.put_item(request)),
        "Query" => run(body, |request| database.query(request)),
        "Scan" => run(body, |request| database.scan(request)),
        "TransactGetItems" => run(body, |request| database.transact_get_items(request)),
        "TransactWriteItems" => run(body, |request| {
            tokens.lock().unwrap_or_else(PoisonError::into_inner).transact(database, request)
        }),
        "UpdateItem" => run(body, |request| database.update_item(request)),
        "UpdateTable" => run(body, |request| database.update_table(request)),
        "UpdateTimeToLive" => run(body, |request| database.update_time_to_live(request)),
        _ => Err(DynoxideError::ValidationException(format!("countersign dev does not serve {operation}"))),
    }
}

fn run<Request: DeserializeOwned, Reply: Serialize>(
    body: &[u8],
    operation: impl FnOnce(Request) -> dynoxide::Result<Reply>,
) -> dynoxide::Result<String> {
    let malformed = |error: serde_json::Error| DynoxideError::ValidationException(error.to_string());
    serde_json::to_string(&operation(serde_json::from_slice(body).map_err(malformed)?)?).map_err(malformed)
}
