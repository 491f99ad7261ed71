import { Stack, type StackProps } from "aws-cdk-lib";
import type { CfnInclude } from "aws-cdk-lib/cloudformation-include";
import type { Construct } from "constructs";

export interface CountersignStackProps extends StackProps {
  /** The folder of the unpacked archive. */
  readonly archive: string;
  /** The folder that holds `countersign.toml`, or a stage's own file. All of it becomes a Lambda layer. */
  readonly config: string;
  /** The template's parameters, such as `Stage` and `EmailFrom`. They are checked at once, so none may be a token. */
  readonly parameters?: Record<string, string | number | boolean>;
}

/** Uploads an archive's code and your settings, and deploys the archive's template. */
export class CountersignStack extends Stack {
  constructor(scope: Construct, id: string, props: CountersignStackProps);
  /** The template's resources and outputs, by their names in `template.yaml`. */
  readonly included: CfnInclude;
  /** The API's address, as a token that another stack can use. */
  readonly apiUrl: string;
}
