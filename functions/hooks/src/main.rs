use std::process::ExitCode;

use lambda_runtime::{LambdaEvent, service_fn};
use runtime::startup;
use serde_json::Value;

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    startup::run(async |runtime| {
        let routes = hooks::routes(&runtime, &delivery::Delivery::new(&runtime)?)?;
        let (service, receipts) = (&api::service(&runtime, routes), &hooks::ReceiptHooks::new(&runtime));
        lambda_runtime::run(service_fn(|event: LambdaEvent<Value>| async move {
            // Only SNS can put `Records` at the top of an event. What a caller sends ends up under `body`.
            match event.payload["Records"].as_array() {
                Some(records) => receipts
                    .sns_events(&event.context.request_id, records)
                    .await
                    .map(|()| Value::Null)
                    .map_err(Into::into),
                None => api::answer_event(service.clone(), event).await,
            }
        }))
        .await
    })
    .await
}
