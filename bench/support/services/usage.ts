/** What the services were asked to do, in the units that AWS bills. */
export const NO_USAGE = {
  /** With lists and the other requests that S3 prices like a PUT. */
  s3Puts: 0,
  s3Gets: 0,
  s3PutBytes: 0,
  s3GetBytes: 0,
  logRequests: 0,
  logReadUnits: 0,
  logWriteUnits: 0,
  catalogRequests: 0,
  otherRequests: 0,
  mostInFlight: 0,
};

export type Usage = typeof NO_USAGE;

export interface Request {
  method: string;
  url: URL;
  headers: Record<string, string | string[] | undefined>;
  body: Buffer;
}

export type Reply = [status: number, body?: string | Buffer, headers?: Record<string, string>];
