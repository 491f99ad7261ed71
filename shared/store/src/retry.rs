//! Bounded retries. The SDK's own skip transaction conflicts, and wait minutes for a reply.

use std::time::Duration;

use aws_sdk_dynamodb::config::http::HttpResponse;
use aws_sdk_dynamodb::error::{ProvideErrorMetadata, SdkError};
use runtime::random;
use tokio::time::{Instant, sleep, timeout};

use crate::{Store, StoreError};

pub const TRY_TIMEOUT: Duration = Duration::from_secs(1);
pub const RETRY_TIME: Duration = Duration::from_secs(2);
/// DynamoDB finishes a transaction that has stalled when it is repeated 5 seconds after its first try.
const RETRY_TIME_IN_PROGRESS: Duration = Duration::from_secs(6);
const IN_PROGRESS: &str = "TransactionInProgressException";
const LONGEST_PAUSE_MS: u32 = 200;

const PASSING: [&str; 8] = [
    "ProvisionedThroughputExceeded",
    "ProvisionedThroughputExceededException",
    "RequestLimitExceeded",
    "ThrottlingError",
    "ThrottlingException",
    "TransactionConflict",
    "TransactionConflictException",
    IN_PROGRESS,
];

/// Whether real time bounds the calls. Tests turn that off, so that a busy machine changes no reply.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Timeouts {
    On,
    /// A try may take any time, and only the pauses between tries count towards a limit.
    Off,
}

/// Paces a loop that starts again when another writer got in first, and ends it in time.
pub(crate) struct Backoff {
    timeouts: Timeouts,
    limit: Duration,
    began: Instant,
    paused: Duration,
    pause_ms: u32,
}

impl Backoff {
    /// Waits for a random, growing while, so that rivals fall out of step.
    pub async fn pause(&mut self) -> Result<(), StoreError> {
        let spent = if self.timeouts == Timeouts::On { self.began.elapsed() } else { self.paused };
        if spent >= self.limit {
            return Err(StoreError::Contended);
        }
        self.pause_ms = (self.pause_ms * 2).min(LONGEST_PAUSE_MS);
        self.wait(Duration::from_millis(random::below(self.pause_ms).into())).await;
        Ok(())
    }

    pub async fn wait(&mut self, pause: Duration) {
        self.paused += pause;
        sleep(pause).await;
    }
}

pub struct Fault {
    cause: String,
    may_pass: bool,
    may_have_applied: bool,
}

impl Fault {
    pub fn from_code(code: &str) -> Self {
        Self { cause: code.to_owned(), may_pass: PASSING.contains(&code), may_have_applied: false }
    }

    fn unanswered(cause: &str) -> Self {
        Self { cause: cause.to_owned(), may_pass: true, may_have_applied: true }
    }
}

impl<E: ProvideErrorMetadata> From<SdkError<E, HttpResponse>> for Fault {
    fn from(error: SdkError<E, HttpResponse>) -> Self {
        match &error {
            SdkError::ServiceError(reply) if reply.raw().status().is_client_error() => {
                Self::from_code(reply.err().code().unwrap_or("refused"))
            }
            SdkError::ServiceError(reply) => Self::unanswered(reply.err().code().unwrap_or("server error")),
            SdkError::ConstructionFailure(_) => Self::from_code("the request could not be built"),
            _ => Self::unanswered("no reply"),
        }
    }
}

impl Store {
    pub(crate) fn backoff(&self, limit: Duration) -> Backoff {
        Backoff { timeouts: self.timeouts, limit, began: Instant::now(), paused: Duration::ZERO, pause_ms: 5 }
    }

    /// `None` if `work` was stopped at `limit`.
    pub(crate) async fn within<T>(&self, limit: Duration, work: impl Future<Output = T>) -> Option<T> {
        let limit = if self.timeouts == Timeouts::On { limit } else { Duration::MAX };
        timeout(limit, work).await.ok()
    }

    /// Gives up within `RETRY_TIME` and one last try: a little over three seconds, or seven for a stalled transaction.
    pub(crate) async fn with_retries<T, F>(
        &self,
        operation: &'static str,
        call: impl Fn() -> F,
    ) -> Result<T, StoreError>
    where
        F: Future<Output = Result<T, Fault>>,
    {
        self.with_retries_if(operation, true, call).await
    }

    /// Unless `is_repeatable`, only a call that surely did nothing is made again.
    pub(crate) async fn with_retries_if<T, F>(
        &self,
        operation: &'static str,
        is_repeatable: bool,
        call: impl Fn() -> F,
    ) -> Result<T, StoreError>
    where
        F: Future<Output = Result<T, Fault>>,
    {
        let mut backoff = self.backoff(RETRY_TIME);
        loop {
            let fault = match self.within(TRY_TIMEOUT, Box::pin(call())).await {
                Some(Ok(output)) => return Ok(output),
                Some(Err(fault)) => fault,
                None => Fault::unanswered("timed out"),
            };
            if fault.cause == IN_PROGRESS {
                backoff.limit = RETRY_TIME_IN_PROGRESS;
            }
            if !fault.may_pass || (fault.may_have_applied && !is_repeatable) || backoff.pause().await.is_err()
            {
                return Err(StoreError::Call { operation, cause: fault.cause });
            }
        }
    }
}
