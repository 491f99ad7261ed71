"""A refusal whose message names its cause."""


class DeployError(Exception):
    pass
