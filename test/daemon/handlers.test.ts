import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { handlerFor } from '../../src/daemon/handlers.js';

const FOLDER = new URL('../../src/daemon/handlers/', import.meta.url);

test.each(readdirSync(FOLDER))(
  'every export of handlers/%s is the handler of the request of that name',
  async (file) => {
    const exported = (await import(new URL(file, FOLDER).pathname)) as Record<string, unknown>;
    for (const [name, handler] of Object.entries(exported)) {
      expect(handler, name).toHaveProperty('run');
      expect(handlerFor(name), name).toBe(handler);
    }
  },
);
