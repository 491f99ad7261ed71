// Calls the relay examples as Cognito and Auth0 would, and prints what came of it.
import { buildClient, CommitmentPolicy, KmsKeyringNode } from "@aws-crypto/client-node";
import { onExecuteCustomPhoneProvider } from "../../examples/auth0/phone-provider.cjs";

const [service, phone, code] = process.argv.slice(2);

async function cognito() {
  const created = await fetch(process.env.AWS_ENDPOINT_URL, {
    method: "POST",
    headers: {
      authorization: "AWS4-HMAC-SHA256 Credential=dummy/20260101/us-east-1/kms/aws4_request, Signature=0",
      "content-type": "application/x-amz-json-1.1",
      "x-amz-target": "TrentService.CreateKey",
    },
    body: "{}",
  });
  process.env.KEY_ARN = (await created.json()).KeyMetadata.Arn;
  const { encrypt } = buildClient(CommitmentPolicy.FORBID_ENCRYPT_ALLOW_DECRYPT);
  const { result } = await encrypt(new KmsKeyringNode({ generatorKeyId: process.env.KEY_ARN }), code);
  const request = { code: result.toString("base64"), userAttributes: { phone_number: phone, locale: "es" } };
  const { send, report } = await import("../../examples/cognito/sender.mjs");
  await send({ triggerSource: "CustomSMSSender_SignUp", request });
  return (await report({ triggerSource: "PostConfirmation_ConfirmSignUp", request })).triggerSource;
}

async function auth0() {
  let outcome = "sent";
  const notification = { recipient: phone, code, locale: "es_ES", delivery_method: "text", message_type: "otp_verify" };
  await onExecuteCustomPhoneProvider(
    { notification, request: { ip: "203.0.113.7" }, secrets: process.env },
    { notification: { drop: () => (outcome = "drop"), retry: () => (outcome = "retry") } },
  );
  return outcome;
}

console.log(JSON.stringify(await { cognito, auth0 }[service]()));
