// It compiles only if xla.h describes the interface of the installed jaxlib.
#include <xla/ffi/api/c_api.h>

#include "xla.h"

using namespace xla_abi;

#define SAME_PLACE(ours, field, theirs, their_field) \
  static_assert(offsetof(ours, field) == offsetof(theirs, their_field))
#define SAME(ours, field, theirs, their_field)  \
  SAME_PLACE(ours, field, theirs, their_field); \
  static_assert(sizeof(ours::field) == sizeof(theirs::their_field))

static_assert(MAJOR == XLA_FFI_API_MAJOR && MINOR <= XLA_FFI_API_MINOR);
static_assert(INT64 == XLA_FFI_DataType_S64);
static_assert(FLOAT32 == XLA_FFI_DataType_F32);
static_assert(FLOAT64 == XLA_FFI_DataType_F64);
static_assert(INVALID_ARGUMENT == XLA_FFI_Error_Code_INVALID_ARGUMENT);
static_assert(ASKS_FOR_METADATA == XLA_FFI_Extension_Metadata);

SAME(Head, size, XLA_FFI_CallFrame, struct_size);
SAME(Head, question, XLA_FFI_CallFrame, extension_start);
SAME(Version, major, XLA_FFI_Api_Version, major_version);
SAME(Version, minor, XLA_FFI_Api_Version, minor_version);
SAME(Metadata, version, XLA_FFI_Metadata, api_version);
SAME(Metadata, traits, XLA_FFI_Metadata, traits);
SAME_PLACE(Question, kind, XLA_FFI_Metadata_Extension, extension_base.type);
SAME(Question, metadata, XLA_FFI_Metadata_Extension, metadata);
SAME(Failure, message, XLA_FFI_Error_Create_Args, message);
SAME(Failure, code, XLA_FFI_Error_Create_Args, errc);
SAME(Services, make_error, XLA_FFI_Api, XLA_FFI_Error_Create);
SAME(Buffer, type, XLA_FFI_Buffer, dtype);
SAME(Buffer, data, XLA_FFI_Buffer, data);
SAME(Buffer, rank, XLA_FFI_Buffer, rank);
SAME(Buffer, shape, XLA_FFI_Buffer, dims);
SAME(Buffers, count, XLA_FFI_Args, size);
SAME(Buffers, each, XLA_FFI_Args, args);
SAME(Buffers, count, XLA_FFI_Rets, size);
SAME(Buffers, each, XLA_FFI_Rets, rets);
SAME(Scalar, type, XLA_FFI_Scalar, dtype);
SAME(Scalar, value, XLA_FFI_Scalar, value);
SAME(Attributes, count, XLA_FFI_Attrs, size);
SAME(Attributes, each, XLA_FFI_Attrs, attrs);
SAME(Call, services, XLA_FFI_CallFrame, api);
SAME(Call, arguments, XLA_FFI_CallFrame, args);
SAME(Call, results, XLA_FFI_CallFrame, rets);
SAME(Call, attributes, XLA_FFI_CallFrame, attrs);
