import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';

/** Points this process and its children at the gateway on a loopback port, and at nothing else. */
function pointAtGateway(port) {
  const endpoint = `http://127.0.0.1:${port}`;
  Object.assign(process.env, {
    AWS_ENDPOINT_URL: endpoint,
    AWS_ENDPOINT_URL_S3: endpoint,
    AWS_ACCESS_KEY_ID: 'varve',
    AWS_SECRET_ACCESS_KEY: 'varve',
    AWS_REGION: 'us-east-1',
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
  });
  delete process.env.AWS_PROFILE;
}

/** From then on, all S3 requests go to that port. */
export async function createBucket(port, name) {
  pointAtGateway(port);
  const client = new S3Client({ forcePathStyle: true });
  await client.send(new CreateBucketCommand({ Bucket: name })).finally(() => client.destroy());
}
