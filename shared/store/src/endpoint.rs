//! Where DynamoDB is. The SDK would work that out again whenever one kind of call follows another.

use std::sync::OnceLock;

use aws_sdk_dynamodb::config::endpoint::{
    DefaultResolver, Endpoint, EndpointFuture, Params, ResolveEndpoint,
};

/// The SDK's first answer, which holds for every later call because all are about one table.
#[derive(Debug, Default)]
pub(crate) struct OneEndpoint {
    rules: DefaultResolver,
    found: OnceLock<Endpoint>,
}

impl ResolveEndpoint for OneEndpoint {
    fn resolve_endpoint<'a>(&'a self, params: &'a Params) -> EndpointFuture<'a> {
        EndpointFuture::new(async move {
            if let Some(found) = self.found.get() {
                return Ok(found.clone());
            }
            let endpoint = self.rules.resolve_endpoint(params).await?;
            Ok(self.found.get_or_init(|| endpoint).clone())
        })
    }
}
