//! What `../verify.mjs` does, with otp-verify's SDK, connections and allocator, and nothing else of it.

use aws_lc_rs::hmac;
use aws_sdk_dynamodb::Client;
use aws_sdk_dynamodb::types::AttributeValue::{N, S};
use aws_sdk_dynamodb::types::ReturnValue;
use base64::prelude::*;
use lambda_runtime::{Error, LambdaEvent, service_fn};
use runtime::aws::Aws;
use runtime::clock::{Clock, SystemClock};
use runtime::environment::Environment;
use serde::Deserialize;
use serde_json::{Value, json};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Deserialize)]
struct Event {
    body: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Guess {
    challenge_id: String,
    code: String,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    let environment = Environment::from_process();
    let client = Client::new(&Aws::new(&environment)?.config("DYNAMODB"));
    let key = hmac::Key::new(hmac::HMAC_SHA256, environment.require("OTP_SECRET")?.as_bytes());
    let table = environment.require("OTP_TABLE")?;
    lambda_runtime::run(service_fn(|event: LambdaEvent<Event>| verify(&client, table, &key, event.payload)))
        .await
}

async fn verify(client: &Client, table: &str, key: &hmac::Key, event: Event) -> Result<Value, Error> {
    let Guess { challenge_id, code } = serde_json::from_str(&event.body)?;
    let now = SystemClock.now().epoch_seconds() * 1000;
    let update = || {
        client
            .update_item()
            .table_name(table)
            .key("pk", S(format!("PEER#{challenge_id}")))
            .key("sk", S("-".into()))
            .expression_attribute_values(":now", N(now.to_string()))
    };
    let counted = update()
        .update_expression("ADD guesses :one")
        .condition_expression("guesses < :max AND expiresAt > :now AND attribute_not_exists(verifiedAt)")
        .expression_attribute_values(":one", N("1".into()))
        .expression_attribute_values(":max", N("5".into()))
        .return_values(ReturnValue::AllNew)
        .send()
        .await?;
    let stored = counted.attributes().and_then(|item| item.get("codeHash")?.as_s().ok()).ok_or("no hash")?;
    if hmac::verify(key, format!("{challenge_id}{code}").as_bytes(), &BASE64_STANDARD.decode(stored)?)
        .is_err()
    {
        return Ok(json!({"statusCode": 400, "body": "{}"}));
    }
    update()
        .update_expression("SET verifiedAt = :now")
        .condition_expression("expiresAt > :now AND attribute_not_exists(verifiedAt)")
        .send()
        .await?;
    Ok(json!({"statusCode": 200, "body": json!({"verified": true, "challengeId": challenge_id}).to_string()}))
}
