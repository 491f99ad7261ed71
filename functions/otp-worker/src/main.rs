use std::process::ExitCode;

use lambda_runtime::{LambdaEvent, service_fn};
use otp_worker::Worker;
use serde_json::Value;

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    runtime::startup::run(async |runtime| {
        let worker = &Worker::new(&runtime, &delivery::Delivery::new(&runtime)?)?;
        lambda_runtime::run(service_fn(|event: LambdaEvent<Value>| async move {
            worker
                .handle(&event.context.request_id, &event.payload)
                .await
                .map_err(lambda_runtime::Error::from)
        }))
        .await
    })
    .await
}
