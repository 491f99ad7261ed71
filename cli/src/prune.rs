//! `countersign prune`: what DynamoDB's TTL does on AWS, for the table that `dev --data` keeps.

use std::path::Path;

use dynoxide::Database;
use dynoxide::errors::DynoxideError;
use rules::time::Timestamp;
use runtime::clock::{Clock, SystemClock};
use serde_json::{Value, from_value, json};

use crate::outcome::{Outcome, Report, Stop};

pub fn prune(data: &Path) -> Outcome {
    let file = data.join("table.sqlite");
    if !file.is_file() {
        return Err(Stop::usage(format!("{} has no table; give the folder of `dev --data`", data.display())));
    }
    // By the server's clock, which `/dev/clock` may have moved. The database's own sweep knows only the real one.
    let ahead =
        std::fs::read_to_string(data.join("clock-ahead-ms")).ok().and_then(|text| text.trim().parse().ok());
    let now = Timestamp(SystemClock.now().0 + ahead.unwrap_or(0));
    let dropped =
        drop_expired(&file, now).map_err(|error| Stop::refused(format!("{}: {error}", file.display())))?;
    Ok(Report::new(format!("Expired items dropped: {dropped}"), json!({"dropped": dropped})))
}

fn drop_expired(file: &Path, now: Timestamp) -> Result<usize, Box<dyn std::error::Error>> {
    let database = Database::new(&file.to_string_lossy())?;
    let about_expiry = |mut request: Value| {
        request["TableName"] = json!("countersign");
        request["ExpressionAttributeNames"] = json!({"#ttl": "ttl"});
        request["ExpressionAttributeValues"] = json!({":now": {"N": now.epoch_seconds().to_string()}});
        request
    };
    let (mut scan, mut dropped) = (about_expiry(json!({"FilterExpression": "#ttl < :now"})), 0);
    loop {
        let page = serde_json::to_value(database.scan(from_value(scan.clone())?)?)?;
        for item in page["Items"].as_array().into_iter().flatten() {
            // A running server may have renewed the item since the scan.
            let delete =
                json!({"Key": {"pk": item["pk"], "sk": item["sk"]}, "ConditionExpression": "#ttl < :now"});
            match database.delete_item(from_value(about_expiry(delete))?) {
                Ok(_) => dropped += 1,
                Err(DynoxideError::ConditionalCheckFailedException(..)) => {}
                Err(error) => return Err(error.into()),
            }
        }
        if page["LastEvaluatedKey"].is_null() {
            return Ok(dropped);
        }
        scan["ExclusiveStartKey"] = page["LastEvaluatedKey"].clone();
    }
}
