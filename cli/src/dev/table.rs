//! The embedded DynamoDB, with the table that `template.yaml` makes on AWS.

use std::path::Path;

use dynoxide::Database;
use runtime::StartError;
use runtime::environment::Environment;
use serde_json::{Value, json};
use store::keys::{BY_OWNER, BY_TIME};
use tokio::task::JoinSet;

/// Without it the library reads the whole stream at each write and each poll, and a large import takes hours.
const INDEX_THE_STREAM: &str = "CREATE INDEX IF NOT EXISTS stream_in_order \
    ON _stream_records (table_name, CAST(sequence_number AS INTEGER))";

pub struct Table {
    pub url: String,
    pub client: reqwest::Client,
    pub database: Database,
}

impl Table {
    pub async fn start(
        data: Option<&Path>,
        environment: &Environment,
        tasks: &mut JoinSet<()>,
    ) -> Result<Self, StartError> {
        let database = open(data, environment.require("OTP_TABLE")?).map_err(failed)?;
        let (listener, url) = super::listen(0).await?;
        let routes = super::table_port::routes(database.clone());
        tasks.spawn(async move {
            // `serve` never gives up: it waits out a failure to accept.
            let _ = axum::serve(listener, routes).await;
        });
        let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().map_err(failed)?;
        Ok(Self { url, client, database })
    }
}

pub fn failed(error: impl ToString) -> StartError {
    StartError::new("the embedded DynamoDB", error)
}

fn open(data: Option<&Path>, name: &str) -> Result<Database, Box<dyn std::error::Error>> {
    let place = match data {
        Some(data) => data.join("table.sqlite").to_string_lossy().into_owned(),
        // With a name, so that a second connection can reach it.
        None => format!("file:{}?mode=memory&cache=shared", runtime::random::id()),
    };
    let database = Database::new(&place)?;
    rusqlite::Connection::open(&place)?.execute_batch(INDEX_THE_STREAM)?;
    if database.get_table_metadata(name)?.is_none() {
        database.create_table(serde_json::from_value(definition(name))?)?;
        let expiry =
            json!({"TableName": name, "TimeToLiveSpecification": {"AttributeName": "ttl", "Enabled": true}});
        database.update_time_to_live(serde_json::from_value(expiry)?)?;
    }
    Ok(database)
}

fn definition(name: &str) -> Value {
    let schema = |partition, sort| json!([{"AttributeName": partition, "KeyType": "HASH"}, {"AttributeName": sort, "KeyType": "RANGE"}]);
    let indexes = [BY_OWNER, BY_TIME];
    let attributes = ["pk", "sk"]
        .into_iter()
        .chain(indexes.iter().flat_map(|index| [index.partition_attribute, index.sort_attribute]));
    json!({
        "TableName": name,
        "BillingMode": "PAY_PER_REQUEST",
        "AttributeDefinitions": attributes.map(|name| json!({"AttributeName": name, "AttributeType": "S"})).collect::<Value>(),
        "KeySchema": schema("pk", "sk"),
        "GlobalSecondaryIndexes": indexes.map(|index| json!({
            "IndexName": index.name,
            "KeySchema": schema(index.partition_attribute, index.sort_attribute),
            "Projection": {"ProjectionType": "KEYS_ONLY"},
        })),
        "StreamSpecification": {"StreamEnabled": true, "StreamViewType": "NEW_AND_OLD_IMAGES"},
    })
}
