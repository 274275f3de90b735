declare module 'respjs' {
  const Resp: { encodeRequest(args: readonly (string | number | Buffer)[]): Buffer };
  export default Resp;
}
