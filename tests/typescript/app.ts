// Calls the service as an app would, and prints what the test compares.
import { api, ok } from "./api.js";

const market = { params: { path: { market: "m" } } };
await ok(api.PUT("/markets/{market}", { ...market, body: { list_size: 5 } }));
const settings = await ok(api.PUT("/markets/{market}", { ...market, body: { policy: "greedy" } }));
const listSize: number = settings.list_size; // An answer's fields are not optional.

const path = { worker_id: "w/1" };
const ids = ["a", "b,c", "b", "c", "d", "e"];
const candidates = ids.map((template_id, i) => ({ template_id, probability: 0.9 - i / 10 }));
await ok(api.PUT("/workers/{worker_id}", { params: { path }, body: { market: "m", candidates } }));
await ok(api.PUT("/templates", { body: [{ template_id: "c", tags: ["night"] }] }));

const query = { limit: 2, exclude: ["a", "b,c"], not_tag: ["night", "far"], record: false };
const list = await ok(api.GET("/recommendations/{worker_id}", { params: { path, query } }));
const requests = [{ ...path, tag: ["night"] }, { worker_id: "nobody" }];
const batch = await ok(api.POST("/recommendations", { body: { requests } }));
const shown = await ok(api.POST("/impressions", { body: [{ ...path, template_ids: ["b"] }] }));

console.log(
  JSON.stringify({
    listSize,
    list: list.templates.map((slot) => slot.template_id),
    batch: batch.lists.map((entry) => ("detail" in entry ? entry.status : entry.templates.length)),
    accepted: shown.accepted,
  }),
);

// Never called. It shows that the types are strict enough to refuse a wrong body.
export function mistakes() {
  // @ts-expect-error There is no such policy.
  api.PUT("/markets/{market}", { ...market, body: { policy: "best" } });
  // @ts-expect-error A template needs its id.
  api.PUT("/templates", { body: [{ paused: true }] });
  // @ts-expect-error A posted event needs its capacity.
  api.POST("/events", { body: [{ event_id: "e", type: "posted", template_id: "a" }] });
}
