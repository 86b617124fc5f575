import assert from "node:assert/strict";
import { test } from "node:test";

import { subtotal, total } from "./basket.mjs";

const basket = [
  { name: "Notebook", price: 450, quantity: 2 },
  { name: "Pencil", price: 100, quantity: 3 },
];

test("adds up the items", () => {
  assert.equal(subtotal(basket), 1200);
});

test("takes a percentage off", () => {
  assert.equal(total(basket, 10), 1080);
});
