//! What `../node-request.mjs` does, with otp-request's SDK, connections and allocator, and nothing else of it.

use aws_lc_rs::hmac;
use aws_sdk_dynamodb::types::AttributeValue::{N, S};
use base64::prelude::*;
use lambda_runtime::{Error, LambdaEvent, service_fn};
use runtime::aws::Aws;
use runtime::clock::{Clock, SystemClock};
use runtime::environment::Environment;
use runtime::random;
use serde::Deserialize;
use serde_json::{Value, json};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Deserialize)]
struct Event {
    body: String,
}

#[derive(Deserialize)]
struct Request {
    phone: String,
}

struct Peer {
    dynamodb: aws_sdk_dynamodb::Client,
    sns: aws_sdk_sns::Client,
    table: String,
    key: hmac::Key,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    let environment = Environment::from_process();
    let aws = Aws::new(&environment)?;
    let peer = Peer {
        dynamodb: aws_sdk_dynamodb::Client::new(&aws.config("DYNAMODB")),
        sns: aws_sdk_sns::Client::new(&aws.config("SNS")),
        table: environment.require("OTP_TABLE")?.to_owned(),
        key: hmac::Key::new(hmac::HMAC_SHA256, environment.require("OTP_SECRET")?.as_bytes()),
    };
    lambda_runtime::run(service_fn(|event: LambdaEvent<Event>| request(&peer, event.payload))).await
}

async fn request(peer: &Peer, event: Event) -> Result<Value, Error> {
    let Request { phone } = serde_json::from_str(&event.body)?;
    let (id, code, now) =
        (uuid::Uuid::new_v4().to_string(), random::code("0123456789", 6), SystemClock.now());
    let hash = BASE64_STANDARD.encode(hmac::sign(&peer.key, format!("{id}{code}").as_bytes()));
    let put = |key: String| {
        peer.dynamodb.put_item().table_name(&peer.table).item("pk", S(key)).item("sk", S("-".into()))
    };
    put(format!("PEER#{phone}"))
        .item("challengeId", S(id.clone()))
        .item("codeHash", S(hash))
        .item("resendAt", N(now.plus(30).0.to_string()))
        .condition_expression("attribute_not_exists(pk) OR resendAt <= :now")
        .expression_attribute_values(":now", N(now.0.to_string()))
        .send()
        .await?;
    let sent = peer.sns.publish().phone_number(&phone).message(format!("{code} is your code")).send().await?;
    put(format!("PEER#{}", sent.message_id.unwrap_or_default()))
        .item("challengeId", S(id.clone()))
        .item("phone", S(phone))
        .item("at", N(now.0.to_string()))
        .send()
        .await?;
    Ok(json!({"statusCode": 200, "body": json!({"challengeId": id}).to_string()}))
}
