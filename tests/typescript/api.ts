// The generated client, for the service at TEC_URL. The test writes schema.d.ts beside this file.
import createClient from "openapi-fetch";
import type { paths } from "./schema.js";

declare const process: { env: Record<string, string> };

export const api = createClient<paths>({ baseUrl: process.env.TEC_URL });

export async function ok<T>(call: Promise<{ data?: T; error?: unknown; response: Response }>) {
  const { data, error, response } = await call;
  if (data === undefined) throw new Error(`${response.url}: ${JSON.stringify(error)}`);
  return data;
}
