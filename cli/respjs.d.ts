declare module 'respjs' {
  const Resp: { encodeRequest(words: readonly (string | number | Buffer)[]): Buffer };
  export default Resp;
}
