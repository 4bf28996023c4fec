// The only file that includes Eigen, which is slow to compile and which nvcc need not see.
#include "base/matrix.hpp"

#include <Eigen/Eigenvalues>
#include <unsupported/Eigen/MatrixFunctions>

namespace hx {
namespace {

Eigen::Matrix3d dense(const Triangular& m) {
    return Eigen::Matrix3d{{m.xx, m.xy, m.xz}, {0, m.yy, m.yz}, {0, 0, m.zz}};
}

bool is_diagonal(const Triangular& m) { return m.xy == 0 && m.xz == 0 && m.yz == 0; }

/// A function of a triangular matrix has the function of each diagonal entry on its diagonal.
/// Taking those from `scalar` keeps an edge that is not strained at exactly its length. Only the
/// entries above the diagonal need the function of the `whole` matrix.
template <class Scalar, class Whole>
Triangular function_of(const Triangular& m, const Scalar& scalar, const Whole& whole) {
    Eigen::Matrix3d f = Eigen::Matrix3d::Zero();
    if (!is_diagonal(m)) f = whole(dense(m));
    return {scalar(m.xx), f(0, 1), f(0, 2), scalar(m.yy), f(1, 2), scalar(m.zz)};
}

}  // namespace

double Triangular::least_stretch() const {
    if (is_diagonal(*this)) return std::min({std::fabs(xx), std::fabs(yy), std::fabs(zz)});
    const Eigen::Matrix3d m = dense(*this), metric = m.transpose() * m;
    const Eigen::SelfAdjointEigenSolver<Eigen::Matrix3d> solver(metric, Eigen::EigenvaluesOnly);
    if (solver.info() != Eigen::Success) return 0;
    return std::sqrt(std::max(solver.eigenvalues()[0], 0.0));  // they come in ascending order
}

Triangular Triangular::exponential() const {
    return function_of(
        *this, [](double x) { return std::exp(x); },
        [](const Eigen::Matrix3d& m) -> Eigen::Matrix3d { return m.exp(); });
}

Triangular Triangular::mean_growth() const {
    return function_of(
        *this, [](double x) { return x == 0 ? 1 : std::expm1(x) / x; },
        [](const Eigen::Matrix3d& m) -> Eigen::Matrix3d {
            // The exponential of the block matrix ((M, s), (0, 0)) has s (exp(M) - 1) / M in its
            // upper right block, even if M has no inverse. A small s keeps the norm low, and with
            // it the order of the approximant that Eigen chooses.
            constexpr double s = 0x1p-20;
            using Blocks = Eigen::Matrix<double, 6, 6>;
            Blocks blocks = Blocks::Zero();
            blocks.topLeftCorner<3, 3>() = m;
            blocks.topRightCorner<3, 3>().diagonal().setConstant(s);
            const Blocks grown = blocks.exp();
            return grown.topRightCorner<3, 3>() / s;
        });
}

}  // namespace hx
