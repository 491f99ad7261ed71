//! Bounded retries. The SDK's own skip transaction conflicts, and wait minutes for a reply.

use std::time::Duration;

use aws_sdk_dynamodb::config::http::HttpResponse;
use aws_sdk_dynamodb::error::{ProvideErrorMetadata, SdkError};
use runtime::random;
use tokio::time::{Instant, sleep, timeout};

use crate::StoreError;

const TRY_TIMEOUT: Duration = Duration::from_secs(1);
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

/// Paces a loop that starts again when another writer got in first, and ends it in time.
pub(crate) struct Backoff {
    deadline: Instant,
    pause_ms: u32,
}

impl Backoff {
    pub fn new() -> Self {
        Self::of(RETRY_TIME)
    }

    pub fn of(limit: Duration) -> Self {
        Self { deadline: Instant::now() + limit, pause_ms: 5 }
    }

    /// Waits for a random, growing while, so that rivals fall out of step.
    pub async fn pause(&mut self) -> Result<(), StoreError> {
        if Instant::now() >= self.deadline {
            return Err(StoreError::Contended);
        }
        self.pause_ms = (self.pause_ms * 2).min(LONGEST_PAUSE_MS);
        sleep(Duration::from_millis(random::below(self.pause_ms).into())).await;
        Ok(())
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

/// Gives up within `RETRY_TIME` and one last try: a little over three seconds, or seven for a stalled transaction.
pub async fn with_retries<T, F>(operation: &'static str, call: impl Fn() -> F) -> Result<T, StoreError>
where
    F: Future<Output = Result<T, Fault>>,
{
    with_retries_if(operation, true, call).await
}

/// Unless `is_repeatable`, only a call that surely did nothing is made again.
pub async fn with_retries_if<T, F>(
    operation: &'static str,
    is_repeatable: bool,
    call: impl Fn() -> F,
) -> Result<T, StoreError>
where
    F: Future<Output = Result<T, Fault>>,
{
    let (started, mut backoff) = (Instant::now(), Backoff::new());
    loop {
        let fault = match timeout(TRY_TIMEOUT, Box::pin(call())).await {
            Ok(Ok(output)) => return Ok(output),
            Ok(Err(fault)) => fault,
            Err(_) => Fault::unanswered("timed out"),
        };
        if fault.cause == IN_PROGRESS {
            backoff.deadline = started + RETRY_TIME_IN_PROGRESS;
        }
        if !fault.may_pass || (fault.may_have_applied && !is_repeatable) || backoff.pause().await.is_err() {
            return Err(StoreError::Call { operation, cause: fault.cause });
        }
    }
}
