//! What SES's and SNS's failures have in common.

use aws_sdk_sns::error::{ProvideErrorMetadata, SdkError};
use aws_smithy_runtime_api::client::orchestrator::HttpResponse;
use rules::history::{Failure, FailureKind};

pub fn failure<E: ProvideErrorMetadata>(error: &SdkError<E, HttpResponse>) -> Failure {
    match error {
        SdkError::ServiceError(reply) if !reply.raw().status().is_success() => {
            let status = reply.raw().status().to_string();
            Failure::new(FailureKind::Declined, reply.err().code().unwrap_or(&status))
        }
        SdkError::ConstructionFailure(_) => {
            Failure::new(FailureKind::Declined, "the request could not be built")
        }
        SdkError::DispatchFailure(failure) if failure.as_connector_error().is_some_and(never_connected) => {
            Failure::new(FailureKind::Declined, "could not connect")
        }
        _ => Failure::new(FailureKind::Unanswered, "no reply"),
    }
}

fn never_connected(error: &(impl std::error::Error + 'static)) -> bool {
    std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source())
        .filter_map(|cause| cause.downcast_ref::<hyper_util::client::legacy::Error>())
        .any(hyper_util::client::legacy::Error::is_connect)
}
