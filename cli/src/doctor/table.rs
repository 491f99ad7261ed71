//! The table, its indexes, its stream and its TTL.

use aws_sdk_dynamodb::Client;
use aws_sdk_dynamodb::types::{
    IndexStatus, KeySchemaElement, KeyType, TableDescription, TableStatus, TimeToLiveStatus,
};
use runtime::aws::Aws;
use store::keys::{BY_OWNER, BY_TIME};

use super::finding::{Check, Finding};
use crate::aws::ask;

pub async fn examine(aws: &Aws, name: &str) -> Vec<Finding> {
    let (check, client) = (Check("table"), Client::new(&aws.config("DYNAMODB")));
    match ask("dynamodb:DescribeTable", client.describe_table().table_name(name).send()).await {
        Ok(answer) => {
            let table = answer.table.unwrap_or_else(|| TableDescription::builder().build());
            vec![state(&table, name), indexes(&table), stream(&table), expiry(&client, name).await]
        }
        Err(fault) if fault.is_not_found() => vec![check.problem(
            format!("There is no table {name} in this region."),
            "Check --table and AWS_REGION against the stack, or deploy it.",
        )],
        Err(fault) => vec![check.failed(fault)],
    }
}

fn has_keys(schema: &[KeySchemaElement], partition: &str, sort: &str) -> bool {
    let has = |name, kind| schema.iter().any(|key| key.attribute_name == name && key.key_type == kind);
    has(partition, KeyType::Hash) && has(sort, KeyType::Range)
}

fn state(table: &TableDescription, name: &str) -> Finding {
    let check = Check("table");
    match table.table_status() {
        _ if !has_keys(table.key_schema(), "pk", "sk") => check
            .problem(format!("The keys of {name} are not pk and sk."), "Name the table that the stack made."),
        Some(TableStatus::Active | TableStatus::Updating) => check.ok(format!("{name} is active.")),
        status => check.problem(
            format!("{name} is {}.", status.map_or("not active", TableStatus::as_str)),
            "Wait if it is being created. Otherwise restore it from a backup.",
        ),
    }
}

fn indexes(table: &TableDescription) -> Finding {
    let check = Check("table.indexes");
    let lacking = [BY_OWNER, BY_TIME].into_iter().filter(|wanted| {
        !table.global_secondary_indexes().iter().any(|index| {
            index.index_name() == Some(wanted.name)
                && index.index_status() == Some(&IndexStatus::Active)
                && has_keys(index.key_schema(), wanted.partition_attribute, wanted.sort_attribute)
        })
    });
    let lacking: Vec<String> = lacking
        .map(|index| format!("{} ({}, {})", index.name, index.partition_attribute, index.sort_attribute))
        .collect();
    match lacking.is_empty() {
        true => check.ok("Both indexes are active."),
        false => check.problem(
            format!("Missing or not yet active: {}. Look-ups and retries need them.", lacking.join(", ")),
            "Add each as a global secondary index with those keys, as in template.yaml, and wait until it is active.",
        ),
    }
}

fn stream(table: &TableDescription) -> Finding {
    let check = Check("table.stream");
    match table.stream_specification().is_some_and(|stream| stream.stream_enabled) {
        true => check.ok("The stream is on."),
        false => check.problem(
            "The stream is off, so queued codes and webhooks wait for the sweep.",
            "Turn it on with the view type NEW_IMAGE, and point otp-worker's event source at it.",
        ),
    }
}

async fn expiry(client: &Client, name: &str) -> Finding {
    let check = Check("table.ttl");
    let ttl = match ask("dynamodb:DescribeTimeToLive", client.describe_time_to_live().table_name(name).send())
        .await
    {
        Ok(answer) => answer.time_to_live_description,
        Err(fault) => return check.failed(fault),
    };
    let is_on = ttl.is_some_and(|ttl| {
        ttl.attribute_name() == Some("ttl")
            && matches!(
                ttl.time_to_live_status(),
                Some(TimeToLiveStatus::Enabled | TimeToLiveStatus::Enabling)
            )
    });
    match is_on {
        true => check.ok("Expired items are deleted."),
        false => check.problem(
            "TTL is not on for the attribute ttl, so people's numbers and addresses are kept for ever.",
            format!("aws dynamodb update-time-to-live --table-name {name} --time-to-live-specification Enabled=true,AttributeName=ttl"),
        ),
    }
}
