//! What providers later say of a message. A receipt is believed only once its origin is proved.

mod aws_sms;
mod meta;
mod ses;
mod telegram_gateway;
mod topics;
mod twilio;

use std::sync::Arc;

use aws_lc_rs::hmac;
use axum::Router;
use axum::routing::post;
use engine::Receipts;
use rules::Error;
use runtime::Runtime;

pub struct ReceiptHooks {
    runtime: Arc<Runtime>,
    receipts: Receipts,
}

impl ReceiptHooks {
    pub fn new(runtime: &Arc<Runtime>) -> Arc<Self> {
        Arc::new(Self { runtime: runtime.clone(), receipts: Receipts::new(runtime) })
    }
}

fn hex_hmac(key: &[u8], message: &[u8]) -> String {
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), message);
    tag.as_ref().iter().fold(String::new(), |text, byte| format!("{text}{byte:02x}"))
}

pub fn routes() -> Router<Arc<ReceiptHooks>> {
    Router::new()
        .route("/receipts/twilio", post(twilio::status_callback))
        .route(delivery::twiml::AFTER_KEY_PATH, post(twilio::key_pressed))
        .route("/receipts/meta", post(meta::statuses).get(meta::handshake))
        .route("/receipts/telegram", post(telegram_gateway::report))
        // SES's events come by SNS straight to the function. No signature makes one good over HTTP.
        .route("/receipts/ses", post(async || api::Refusal::from(Error::BadSignature)))
}
