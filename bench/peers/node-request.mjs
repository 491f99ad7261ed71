// What a team would write itself: store the code's hash unless one was just sent, send the code, record the send.
import { createHmac, randomInt, randomUUID } from "node:crypto";
import { DynamoDBClient, PutItemCommand } from "@aws-sdk/client-dynamodb";
import { PublishCommand, SNSClient } from "@aws-sdk/client-sns";
import { serve } from "./runtime.mjs";

const dynamodb = new DynamoDBClient({ endpoint: process.env.AWS_ENDPOINT_URL_DYNAMODB });
const sns = new SNSClient({ endpoint: process.env.AWS_ENDPOINT_URL_SNS });

const put = (key, fields, input) =>
  dynamodb.send(
    new PutItemCommand({
      TableName: process.env.OTP_TABLE,
      Item: { pk: { S: `PEER#${key}` }, sk: { S: "-" }, ...fields },
      ...input,
    }),
  );

serve(async (event) => {
  const { phone } = JSON.parse(event.body);
  const [id, code, now] = [randomUUID(), String(randomInt(1e6)).padStart(6, "0"), Date.now()];
  const hash = createHmac("sha256", process.env.OTP_SECRET).update(id).update(code).digest("base64");
  try {
    await put(
      phone,
      { challengeId: { S: id }, codeHash: { S: hash }, resendAt: { N: String(now + 30_000) } },
      {
        ConditionExpression: "attribute_not_exists(pk) OR resendAt <= :now",
        ExpressionAttributeValues: { ":now": { N: String(now) } },
      },
    );
    const { MessageId } = await sns.send(new PublishCommand({ PhoneNumber: phone, Message: `${code} is your code` }));
    await put(MessageId, { challengeId: { S: id }, phone: { S: phone }, at: { N: String(now) } });
    return { statusCode: 200, body: JSON.stringify({ challengeId: id }) };
  } catch (error) {
    const statusCode = error.name === "ConditionalCheckFailedException" ? 429 : 503;
    return { statusCode, body: JSON.stringify({ error: error.name }) };
  }
});
