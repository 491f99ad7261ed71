// What a team would write itself: count the guess, compare the hash, consume the code.
import { createHmac, timingSafeEqual } from "node:crypto";
import { DynamoDBClient, UpdateItemCommand } from "@aws-sdk/client-dynamodb";

const client = new DynamoDBClient({ endpoint: process.env.AWS_ENDPOINT_URL_DYNAMODB });

export const verifier = (secret) => async (event) => {
  const { challengeId, code } = JSON.parse(event.body);
  const now = { N: String(Date.now()) };
  const update = (input) =>
    client.send(
      new UpdateItemCommand({
        TableName: process.env.OTP_TABLE,
        Key: { pk: { S: `PEER#${challengeId}` }, sk: { S: "-" } },
        ...input,
      }),
    );
  try {
    const { Attributes } = await update({
      UpdateExpression: "ADD guesses :one",
      ConditionExpression: "guesses < :max AND expiresAt > :now AND attribute_not_exists(verifiedAt)",
      ExpressionAttributeValues: { ":one": { N: "1" }, ":max": { N: "5" }, ":now": now },
      ReturnValues: "ALL_NEW",
    });
    const offered = createHmac("sha256", secret).update(challengeId).update(code).digest();
    if (!timingSafeEqual(offered, Buffer.from(Attributes.codeHash.S, "base64"))) return { statusCode: 400, body: "{}" };
    await update({
      UpdateExpression: "SET verifiedAt = :now",
      ConditionExpression: "expiresAt > :now AND attribute_not_exists(verifiedAt)",
      ExpressionAttributeValues: { ":now": now },
    });
    return { statusCode: 200, body: JSON.stringify({ verified: true, challengeId }) };
  } catch (error) {
    const statusCode = error.name === "ConditionalCheckFailedException" ? 409 : 503;
    return { statusCode, body: JSON.stringify({ error: error.name }) };
  }
};
