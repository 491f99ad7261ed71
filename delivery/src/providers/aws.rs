//! What the failures of AWS's services have in common.

use aws_sdk_sns::error::{ProvideErrorMetadata, SdkError};
use aws_smithy_runtime_api::client::orchestrator::HttpResponse;
use rules::history::{Failure, FailureKind, Retry};

pub fn failure<E: ProvideErrorMetadata>(error: &SdkError<E, HttpResponse>) -> Failure {
    match error {
        SdkError::ServiceError(reply) if !reply.raw().status().is_success() => {
            let (status, code) = (reply.raw().status().as_u16(), reply.err().code());
            let asked_seconds =
                reply.raw().headers().get("retry-after").and_then(|it| it.parse().ok()).unwrap_or(0);
            // SNS and End User Messaging say "slow down" with a 400.
            let retry = Retry::of_status(
                if code.is_some_and(|code| code.starts_with("Throttl")) { 429 } else { status },
                asked_seconds,
            );
            Failure::passing(retry, code.map_or(status.to_string(), str::to_owned))
        }
        SdkError::ConstructionFailure(_) => {
            Failure::new(FailureKind::Declined, "the request could not be built")
        }
        SdkError::DispatchFailure(failure) if failure.as_connector_error().is_some_and(never_connected) => {
            Failure::of_outage("could not connect")
        }
        _ => Failure::new(FailureKind::Unanswered, "no reply"),
    }
}

fn never_connected(error: &(impl std::error::Error + 'static)) -> bool {
    std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source())
        .filter_map(|cause| cause.downcast_ref::<hyper_util::client::legacy::Error>())
        .any(hyper_util::client::legacy::Error::is_connect)
}
