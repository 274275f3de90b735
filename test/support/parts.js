export const partKeysAt = async (client, key) => (await client.map('FILTERSTATE', key)).parts;
