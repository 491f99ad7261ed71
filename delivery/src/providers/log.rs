//! Sends nothing, and shows the message to the developer. Production refuses to start with it.

use async_trait::async_trait;
use rules::history::Failure;

use super::Provider;
use crate::message::Message;

pub type LogSink = Box<dyn Fn(&Message) + Send + Sync>;

pub struct Log(pub LogSink);

#[async_trait]
impl Provider for Log {
    async fn send(&self, message: &Message<'_>) -> Result<String, Failure> {
        (self.0)(message);
        Ok(runtime::random::id())
    }
}
