//! The routes that other services call.

mod receipts;
pub mod telegram;

use std::sync::Arc;

use axum::Router;
use delivery::Delivery;
pub use receipts::ReceiptHooks;
use runtime::{Runtime, StartError};

pub fn routes(runtime: &Arc<Runtime>, delivery: &Arc<Delivery>) -> Result<Router, StartError> {
    Ok(receipts::routes().with_state(ReceiptHooks::new(runtime)).merge(telegram::routes(runtime, delivery)?))
}
