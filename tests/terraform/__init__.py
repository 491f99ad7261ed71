"""The Terraform module. It needs OpenTofu, so it is no part of `make test`."""
