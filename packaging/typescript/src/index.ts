// whyrec's client for Node and bundlers. Its types are generated from the server's OpenAPI schema.

import createClient, { type Client } from "openapi-fetch";

import type { components, paths } from "./schema.js";
import { type Patience, patientFetch, sleep, WhyrecError } from "./transport.js";

export { WhyrecError };
export type { paths };

/** Every request and reply of the API, by its name in OpenAPI. */
export type Schemas = components["schemas"];
export type Interaction = Schemas["Interaction"];
export type Item = Schemas["Item"];
export type User = Schemas["User"];
export type RecommendationRequest = Schemas["RecommendationRequest"];
export type Recommendations = Schemas["Recommendations"];
export type RecommendedItem = Schemas["RecommendedItem"];
export type PageRequest = Schemas["PageRequest"];
export type Job = Schemas["Job"];

export interface Options extends Patience {
  /** The server's address, such as `http://localhost:8000`. */
  url: string;
  /** By default, `default`. */
  dataset?: string;
  /** In a browser, only ever a public key. */
  key?: string;
  /** From `createUserToken`. With it, a public key acts for that user. */
  userToken?: string;
}

const POLL_MS = 250;

/** One dataset of a whyrec server. Every failure is thrown as a WhyrecError. */
export class Whyrec {
  /** Every route, typed: `api.GET("/v1/datasets/{dataset}/models", { params })`. */
  readonly api: Client<paths>;
  /** What names this dataset in a call of `api`. */
  readonly params: { path: { dataset: string } };

  constructor({ url, dataset = "default", key, userToken, ...patience }: Options) {
    const headers = { Authorization: key ? `Bearer ${key}` : undefined, "X-Whyrec-User-Token": userToken };
    this.api = createClient<paths>({ baseUrl: url, headers, fetch: patientFetch(patience) });
    this.params = { path: { dataset } };
  }

  /** One list: personal, similar, bought together, a search, or a placement's. */
  recommend(body: RecommendationRequest = {}): Promise<Recommendations> {
    return dataOf(this.api.POST("/v1/datasets/{dataset}/recommendations", { params: this.params, body }));
  }

  /** A list for each shelf of one page, with no product twice. */
  async recommendPage(body: PageRequest): Promise<Recommendations[]> {
    return (await dataOf(this.api.POST("/v1/datasets/{dataset}/pages", { params: this.params, body }))).shelves;
  }

  /** Store events, all or none, and return how many. Each call makes new ones, and the client's own retries do not. */
  addInteractions(events: readonly Interaction[]): Promise<number> {
    const body = events.map(withEventId);
    return accepted(this.api.POST("/v1/datasets/{dataset}/interactions", { params: this.params, body }));
  }

  /** Make or change items, and return how many. What a record leaves out stays as it is. */
  addItems(items: readonly Item[]): Promise<number> {
    return accepted(this.api.POST("/v1/datasets/{dataset}/items", { params: this.params, body: [...items] }));
  }

  /** As `addItems`, for users. */
  addUsers(users: readonly User[]): Promise<number> {
    return accepted(this.api.POST("/v1/datasets/{dataset}/users", { params: this.params, body: [...users] }));
  }

  /** On your server, at a sign-in: return the token that lets a page act for the user. */
  async createUserToken(body: Schemas["UserTokenRequest"]): Promise<string> {
    return (await dataOf(this.api.POST("/v1/datasets/{dataset}/user-tokens", { params: this.params, body }))).token;
  }

  /** Train a model, and return the job once it has succeeded. A dataset also trains by itself. */
  async train(body: Schemas["JobOrder"] = {}): Promise<Job> {
    let job = await dataOf(this.api.POST("/v1/datasets/{dataset}/jobs", { params: this.params, body }));
    const params = { path: { ...this.params.path, job_id: job.id } };
    while (job.status === "queued" || job.status === "running") {
      await sleep(POLL_MS);
      job = await dataOf(this.api.GET("/v1/datasets/{dataset}/jobs/{job_id}", { params }));
    }
    if (job.status !== "succeeded") throw new WhyrecError(`Job ${job.id} ${job.status}. ${job.error ?? ""}`.trim());
    return job;
  }
}

// A failure has been thrown by then, so the data is there.
async function dataOf<Data>(call: Promise<{ data?: Data }>): Promise<Data> {
  return (await call).data as Data;
}

async function accepted(call: Promise<{ data?: { accepted: number } }>): Promise<number> {
  return (await dataOf(call)).accepted;
}

// An event with a time or a basket keeps its natural key, so that a backfill can be run twice.
function withEventId(event: Interaction): Interaction {
  if ((event.timestamp ?? event.event_id ?? event.basket_id) != null) return event;
  // `crypto.randomUUID` is missing on pages that are served without TLS.
  const bytes = crypto.getRandomValues(new Uint8Array(12));
  return { ...event, event_id: Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("") };
}
